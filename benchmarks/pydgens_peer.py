"""pydgens on one of the games of nonlinear.py, as a script for an interpreter that has it. It prints JSON."""

import itertools
import json
import sys
import time

import jax.numpy as jnp
import pydgens


def unicycle():
    def rates(t, x, u):
        return jnp.array([x[3] * jnp.cos(x[2]), x[3] * jnp.sin(x[2]), u[0], u[1]])

    costs = [lambda t, x, u: x[0] ** 2 + x[1] ** 2 + u[0] ** 2, lambda t, x, u: (x[3] - 1) ** 2 + u[1] ** 2]
    return rates, costs, 1, 200


def cars():
    def rates(t, x, u):
        (_, _, heading, speed), (turn, push) = x.reshape(4, 4).T, u.reshape(4, 2).T
        return jnp.stack([speed * jnp.cos(heading), speed * jnp.sin(heading), turn, push], axis=1).ravel()

    def cost_of(car):
        def cost(t, x, u):
            states, (turn, push) = x.reshape(4, 4), u.reshape(4, 2)[car]
            way = (car + 1) * jnp.pi / 2
            aside = states[car, 0] * jnp.sin(way) - states[car, 1] * jnp.cos(way) - 1.5
            paid = 4 * aside**2 + (states[car, 3] - 6) ** 2 + 20 * turn**2 + push**2
            for other in itertools.chain(range(car), range(car + 1, 4)):
                paid += 100 * jnp.exp(-jnp.sum((states[car, :2] - states[other, :2]) ** 2) / 8)
            return paid

        return cost

    return rates, [cost_of(car) for car in range(4)], 2, 60


def main(name, x0):
    began = time.perf_counter()
    rates, costs, size, steps = {"unicycle": unicycle, "cars": cars}[name]()
    players = [
        pydgens.player(
            name=f"p{k}",
            cost=pydgens.player_cost(running=cost),
            joint_ctrl_slice=slice(size * k, size * (k + 1)),
        )
        for k, cost in enumerate(costs)
    ]
    dynamics = pydgens.nonlinear_dynamics(nx=len(x0), nu=size * len(costs), dynamics=rates)
    game = pydgens.game(tg=pydgens.time_grid(nt=steps + 1, dt=0.1), dynamics=dynamics, players=players)
    seconds = []
    for _ in range(3):
        # With its defaults: at most 50 iterations, to a change of 0.05 in the states.
        found = pydgens.solve(game, x0=jnp.array(x0, float), method="ilq")
        states = found.states.tolist()
        seconds.append(time.perf_counter() - began)
        began = time.perf_counter()
    print(
        json.dumps(
            {
                "first": seconds[0],
                "repeat": min(seconds[1:]),
                "converged": bool(found.converged),
                "states": states,
            }
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
