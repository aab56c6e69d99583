# Four masses in a chain of springs between two walls: each half is one objective's to calm.
name: springs
parameters: {m: 1, k: 2, c: 0.05}       # mass, stiffness, damping
system:
  states: [p1, p2, p3, p4, v1, v2, v3, v4]
  inputs: [f1, f2, f3, f4]
  A: |                                  # a matrix may be written as in MATLAB
    [  0       0       0       0      1     0     0     0
       0       0       0       0      0     1     0     0
       0       0       0       0      0     0     1     0
       0       0       0       0      0     0     0     1
      -2*k/m   k/m     0       0     -c/m   0     0     0
       k/m    -2*k/m   k/m     0      0    -c/m   0     0
       0       k/m    -2*k/m   k/m    0     0    -c/m   0
       0       0       k/m    -2*k/m  0     0     0    -c/m ]
  B: "[0 0 0 0; 0 0 0 0; 0 0 0 0; 0 0 0 0; 1/m 0 0 0; 0 1/m 0 0; 0 0 1/m 0; 0 0 0 1/m]"
  C: [[0, -1, 1, 0, 0, 0, 0, 0]]
  outputs: [stretch]                    # of the spring between the halves
objectives:                             # without M, they take B's columns in order
  - {name: left, size: 2, Q: {diag: {p1: 10, p2: 10, v1: 1, v2: 1}}, R: 1}
  - {name: right, size: 2, Q: {diag: {p3: 20, p4: 20, v3: 2, v4: 2}}, R: 1}
simulation:
  x0: {p1: 1, p4: -0.5}                 # by name; the rest are zero
  target: {p1: 0.2, p2: 0.2}            # a steady force holds the masses there
  duration: 8
sweep:                                  # what `diffgame sweep springs.yaml` varies
  vary:
    k: [1, 2, 4, 8]
    objectives.left.R: log:0.01:10:7
