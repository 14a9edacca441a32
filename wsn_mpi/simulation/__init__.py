"""What rank 0 does in a run. `coordinator.run_root` is the entry, and takes these steps in order.

| Module | Step |
|---|---|
| `consensus_plan`, `fault_plan` | Tune the method, and set the stopping rule and the faults |
| `workload` | Estimate the memory and the work of consensus |
| `estimation`, `batches` | Choose what the nodes agree on, and which epochs share their messages |
| `planner`, `scalar_gains`, `field_gains` | Design the gains, once or for each epoch |
| `epoch_record`, `components` | Keep each epoch's covariance, for the nodes that are left |
| `truth`, `gaps` | Under an imperfect radio, find the true errors, and how gaps change them |
| `collection`, `shares`, `ending` | Turn the reports into estimates, and check them centrally |
| `losses`, `reweighted` | Revise the record for ranks that died, and for the nodes' weights |
| `succession` | If rank 0 has died, what the lowest survivor does in its place |
"""
