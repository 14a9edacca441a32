"""What rank 0 does in a run. `coordinator.run_root` is the entry, and takes these steps in order.

| Module | Step |
|---|---|
| `consensus_plan`, `fault_plan` | Tune the method, and set the stopping rule and the faults |
| `workload` | Estimate the memory and the work of consensus |
| `epochs`, `gain_plan` | Design the gains, once or for each epoch |
| `epoch_record`, `components` | Keep each epoch's variance, for the nodes that survive |
| `conclusion` | Turn the ranks' reports into estimates, and check them centrally |
"""
