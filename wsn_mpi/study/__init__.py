"""Monte Carlo sweeps: many runs, saved as they end so that the sweep can resume.

An *axis* is a varied option with its values. A *point* is one combination of those values (messages
to users call it a setting), and a *trial* is one run at a point, with one seed.

1. `axes` parses `--vary`, and `grid` lists the points and the seeds.
2. `inputs` hashes the input files and plug-ins, and `manifest` records them in `sweep.json`.
3. `runner` hands the missing trials to the ranks. `trial` runs one and reduces it to a row, which
   `journal` appends to a file. `curves` thins its error by round.
4. `journal` reads the trials back by column, through `lines`. `tables` makes a `Sweep` of them,
   with `trial_table`, `point_table` and its `intervals`. `idle` finds the axes that changed
   nothing, and `summary` puts it all in words.

`loading` opens a saved sweep, run or design.
"""
