# The cluster that `qstudy run` starts when none is named. To change it, edit a copy and pass it
# with --cluster. docs/cluster.md covers running schedulers, batch systems and other clusters.
kind: local
workers: auto      # one a core, as tasks and memory allow; or 4, or {minimum: 1, maximum: 8}
threads: 1         # solves at a time in each worker
memory: auto       # no limit; or an amount for each worker, such as 4GB
time_limit: auto   # for one point: five times solver.budget_seconds; or a duration, such as 10m
# lifetime: 1h     # replace each worker after this long
# dashboard: 8787  # Dask's dashboard, on this port of 127.0.0.1; needs bokeh
