"""Several gateways as one. They agree through JetStream, by writes that name the revision they replace.

`node` is one node's life: standing by, serving, and standing by again. docs/cluster.md has the guarantees.
"""
