# A finite horizon: two craft have five seconds to meet, and each wants the other to spend the fuel.
name: docking
system:
  states: [gap, speed]
  inputs: [tug, tanker]
  A: [[0, 1], [0, 0]]
objectives:
  - name: tug
    B: [0, 1]                 # each objective may bring its own input matrix
    Q: 0
    R: 1
    Qf: {diag: [100, 100]}    # paid once, at the horizon
  - name: tanker
    B: [0, -0.5]
    Q: {diag: [0.1, 0]}
    R: 1
    R_others: {tug: 0.2}      # it pays a little for the tug's fuel too
    Qf: {diag: [100, 100]}
horizon: 5                    # the gains now change with time
simulation: {x0: [10, 0]}
