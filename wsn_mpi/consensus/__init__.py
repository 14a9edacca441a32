"""Average consensus on information pairs (I, P), with a stopping test that proves its error.

| Part | Job |
|---|---|
| `state/` | What a node holds, the estimate that it gives, and the enclosure that bounds that |
| `method`, `link_method` | The interfaces of a method: without faults, and with them |
| `methods/`, `tuning` | The built-in methods, and their table |
| `kernels/` | The arithmetic of a round, in NumPy or compiled |
| `stopping/` | When to take a snapshot, how to take one under faults, and when all may stop |
| `driver`, `lossy_driver` | The loop without faults, and the loop with them |
| `faults/` | What happens to messages and nodes, and what the nodes do about it |
| `plugin/` | The loop for a user's own `Algorithm`, which the simulator stops |
| `mailbox_driver` | The loop for ranks that may be slow or die |
| `runner`, `repeated` | What each loop's runner offers; and a faster runner for a `Node` |
"""
