# Open-loop Nash: two heaters commit to their whole plans at the start, instead of reacting to the room.
# Neither can then count on the other to make up for it, so both work harder than under feedback:
# the gains are 0.7071 each, against 0.5774 with --set solver.concept=feedback.
name: open_loop
system:
  states: [chill]
  inputs: [heater1, heater2]
  A: 0
  B: [-1, -1]
objectives:
  - {name: first, Q: 1, R: 1}
  - {name: second, Q: 1, R: 1}
solver: {concept: open-loop}
simulation: {x0: [5], duration: 6}
