"""Numbers from a rerun of the authors' Julia code, and our runs of the same experiments.

The three data files here were made by running the code of Vernon, Bach and Dunbar:
EnsembleKalmanProcesses.jl at commit 2f70701, with GaussianRandomFields.jl 2.2.5, under Julia
1.12.5. Stand-ins replaced some other Julia packages. These are not the curves printed in the
paper. docs/replication.md says how they were made, and what each file holds.
"""
