"""What the readers infer from titles and values, where no flag says it.

Each guess becomes a promise, so prefer a refusal that names a flag to one more guess.
"""
