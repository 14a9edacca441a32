"""Divides the nodes among the ranks, and carries the messages between them.

- Data layout: `partition` cuts the graph into a `subdomain` for each rank.
- Messages: `communicator` has the collective steps and `halo` the exchange between neighbours.
  `mpi_communicator` and `mpi_halo` implement them with MPI. `task_pool` distributes a sweep.
  `mailboxes` is the exchange for ranks that are slow or die, and `survivors` the communicator that
  outlives them; `mpi_mailboxes` and `mpi_survivors` implement these.
  `rank_tree` reduces over neighbouring ranks alone, and `neighbours` reads those of a `Node`.
- Start-up: `launcher`, `slurm`, `library`, `crowding`, `fault_tolerance` and `identity` start MPI
  and check the launch. `checkup` collects what `wsn-mpi doctor` reports.
- Failures: `watchdog` and `deadline` end a job in which a rank has stopped responding. `finalize`
  closes what is still open when MPI ends.

No other package imports mpi4py. Importing an `mpi_` module or `watchdog` starts
MPI, unless `Library.load` ran first, so the other modules import them only when needed.
"""
