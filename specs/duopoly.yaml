# A discounted duopoly: two firms adjust their outputs, and the price falls with the total.
# Firm i earns (a0 - a1 (q1 + q2)) q_i, and pays `adjust` times the square of each change.
# The numbers are those of QuantEcon's lecture on Markov perfect equilibrium.
name: duopoly
parameters: {a0: 10, a1: 2, adjust: 12}
system:
  time: discrete
  states: [one, q1, q2]       # a constant state carries the linear part of the profit
  inputs: [change1, change2]
  A: 1                        # a number is that multiple of the identity
  B: [[0, 0], [1, 0], [0, 1]]
objectives:                   # a cost is minus a profit, so these weights are indefinite
  - name: firm1
    Q: [[0, -a0 / 2, 0], [-a0 / 2, a1, a1 / 2], [0, a1 / 2, 0]]
    R: adjust
  - name: firm2
    Q: [[0, 0, -a0 / 2], [0, 0, a1 / 2], [-a0 / 2, a1 / 2, a1]]
    R: adjust
discount_factor: 0.96
solver: {allow_indefinite: true}
simulation: {x0: [1, 1, 0.5], duration: 25}
