"""The figures of runs, designs and sweeps. `charts` lists them, and `plotting` draws one."""
