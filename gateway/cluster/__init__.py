"""Several gateways as one. JetStream does all the agreeing, by writes that name the revision they replace.

    member     one node's life: standby, serving, and standby again
    bus        the connection to NATS           streams    a stream, and following one
    wire       what nodes say to each other     presence   who is there, and bounds on their clocks

    The shared ledger                           The lease and the journal
    mirror     this node's copy of it           holder     keeps the lease, replicates
    sharing    RFQs and first orders            gate       holds output until it is replicated
    claiming   the guard's questions            standby    follows, and takes over
    notices    halts and definitions            copying    brings a replica up to date
    joining    those three, for one Service     seat       what a node remembers of its role
                                                fence      runs `watchdog`, which cuts off a frozen node

docs/cluster.md has the guarantees.
"""
