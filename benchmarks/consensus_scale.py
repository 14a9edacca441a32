"""Times the rounds of 100,000 and 1,000,000 sensors, on 1 and 2 ranks.

The jobs alternate, so that both see the same background load. The output includes the terms of the
cost model in docs/performance.md: time per link, latency and bandwidth.
"""

import sys

from harness import Limits
from large_run import geometric, measure, medians

CASES = [(geometric(100_000), 3), (geometric(1_000_000) | {"max_rounds": 400}, 1)]  # and turns


def main() -> int:
    limits = Limits()
    for settings, count in CASES:
        turns = [[measure(n, settings, baselines=True) for n in (1, 2)] for _ in range(count)]
        alone, pair = map(medians, zip(*turns, strict=True))
        link = alone["round"] / alone["links"]
        model = alone["round"] / 2 + pair["latency"] + 24 * pair["border"] * pair["byte"]
        print(
            f"{settings['nodes']:,} sensors: a round takes {1e3 * alone['round']:.2f} ms on 1 rank "
            f"and {1e3 * pair['round']:.2f} on 2, where the model gives {1e3 * model:.2f}\n"
            f"  {1e9 * link:.1f} ns a link, {pair['border']:.0f} border nodes, "
            f"latency {1e6 * pair['latency']:.1f} µs, bandwidth {1e-9 / pair['byte']:.1f} GB/s\n"
            f"  a plain pass through memory gains {pair['streaming']:.2f} on 2 ranks"
        )
        limits.at_most("round over a CSR product", alone["round"] / alone["product"], 1.5)
        limits.at_least("speed-up on 2 ranks", alone["round"] / pair["round"], 1.7)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
