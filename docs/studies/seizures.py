"""Seizures in a network of vbjax's Epileptors. Usage: python seizures.py [SEED [small]]"""

import sys

import jax
import numpy as np
import vbjax

import extremax
from extremax import cobras, solvers

seed, small = int([*sys.argv, 0][1]), "small" in sys.argv
regions, random, key = 12 if small else 32, np.random.default_rng(seed), jax.random.key(seed)
places = random.normal(size=(regions, 3))
places /= np.linalg.norm(places, axis=1, keepdims=True)
near = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.15)
links = (near - np.eye(regions)) / (near.sum(axis=1, keepdims=True) - 1)
x0, planted = random.uniform(-2.18, -2.14, regions), random.integers(regions)
x0[planted] = -2.03
noise, rest = np.outer([0.025, 0], np.ones(regions)), np.outer([-1.42, 2.93], np.ones(regions))


def epileptor(state, args):
    theta = vbjax.BVEPTheta(tau0=60.0, I1=3.1 + args["stimulus"] * args["reach"], x0=args["x0"])
    return vbjax.bvep_dfun(state, 3 * (links @ state[0] - state[0]), theta)


def brain(reach):
    args = {"x0": x0, "stimulus": 0.0, "reach": reach}
    drift, diffusion = (lambda t, x, args: epileptor(x, args)), (lambda t, x, args: noise)
    return solvers.SDE(drift, diffusion, dt=1.0, substeps=3, args=args, time_dependent=False)


# 1. The focus is where the leading mode lies, among the states in which no region is seizing.
starts, keys = np.array([rest] * 16, np.float32), jax.random.split(key, 16)
runs = np.array(jax.vmap(lambda k: solvers.rollout(brain(0.0), starts[0], 4000, key=k))(keys))
states = runs[:, 500::10].reshape(-1, 2, regions)
calm = states[states[:, 0].max(axis=1) < -1.2]
gradients = cobras.sample_gradients(brain(0.0), lambda x: x[0].mean(), calm, 20, key=key)
modes = cobras.balance(calm - calm.mean(axis=0), gradients, 1), cobras.pod(calm, 1)
focus, by_pod = (int((mode.psi[0] ** 2).sum(axis=0).argmax()) for mode in modes)
by_mean = calm[:, 0].mean(axis=0).argmax()
print(f"Planted in region {planted}. CoBRAS finds {focus}, POD {by_pod}, the mean of x {by_mean}.")

# 2. One bounded stimulus there, the best four of sixteen noisy contacts, and x0 known to 1%.
contacts = places[focus] + 0.25 * random.normal(size=(16, 1, 3))
gain = 1 / (0.05 + ((contacts - places) ** 2).sum(axis=2))
plant = solvers.Plant(brain(near[focus]), {"stimulus": solvers.Input(-0.2, 0.2)}, {"x0": 0.01})
quick = {"steps": 800, "lead": 13, "gradient_samples": 1000, "laws": ["svm"]} if small else {}
result = extremax.analyze(
    plant, lambda x: x[0, focus], starts, key=key, threshold=-1.1, name="activity of the focus",
    measure=lambda x: gain @ x[0], sensors=4, sensor_noise=0.05, **quick,
)  # fmt: skip
result.report("seizures.html")
print(result.verdict)

# 3. Judge it in vbjax's own stepper, on 64 new draws of x0, beside constant stimuli.
heun, loop = vbjax.make_sde(0.1, epileptor, lambda x, args: noise)[1], result.controller


def trial(key, feedback, constant):
    def step(carry, keys):
        reading = (gain @ carry[0][0])[loop.sites] + 0.05 * jax.random.normal(keys[0], (4,))
        memory, command = loop.step(carry[1], reading)
        args = drawn | {"reach": near[focus], "stimulus": feedback * command["stimulus"] + constant}
        state = heun(carry[0], jax.random.normal(keys[1], (10, 2, regions)), args)[-1]
        return (state, memory), (state[0], args["stimulus"])

    drawn = {"x0": x0 * jax.random.uniform(key, x0.shape, minval=0.99, maxval=1.01)}
    first = starts[0], loop.start((gain @ starts[0, 0])[loop.sites])
    return jax.lax.scan(step, first, jax.random.split(jax.random.fold_in(key, 1), (3000, 2)))[1]


trials = jax.jit(jax.vmap(trial, (0, None, None)))
keys = jax.random.split(jax.random.fold_in(key, 99), 64)
for law in [(0, 0.0), (1, 0.0), (0, -0.05), (0, -0.1), (0, -0.2)]:
    x, stimulus = (np.array(series[:, 200:]) for series in trials(keys, *law))
    onsets = np.sum(np.diff(1 * (x.max(axis=2) > -0.5)) > 0, axis=1)
    name, rms = "Feedback" if law[0] else "Constant", np.sqrt(np.mean(stimulus**2))
    print(f"{name} of {rms:.3f} rms: {onsets.sum()} seizures, in {np.sum(onsets > 0)} of 64 runs")
