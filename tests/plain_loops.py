"""Five rules on least squares as plain NumPy loops, which share no code with jaxcd.

Each yields the vectors sent so far and every node's θ.
"""

import itertools

import numpy as np


class Network:
    def __init__(self, X, y, edges):
        self.n, self.edges, self.dim = len(X), np.asarray(edges), X[0].shape[1]
        weight = 2 * self.n / sum(map(len, y))
        self.H = np.array([weight * rows.T @ rows for rows in X])
        self.b = np.array([weight * rows.T @ own for rows, own in zip(X, y, strict=True)])
        self.inverse = np.linalg.inv(self.H)
        self.mu, self.M = np.linalg.eigvalsh(self.H)[:, [0, -1]].T
        self.adjacent = np.zeros((self.n, self.n), bool)
        self.adjacent[*self.edges.T] = self.adjacent[*self.edges.T[::-1]] = True
        self.degrees = self.adjacent.sum(axis=1)
        self.neighbours = [np.flatnonzero(row) for row in self.adjacent]
        W = self.adjacent / (1 + np.maximum.outer(self.degrees, self.degrees))
        self.W = W + np.diag(1 - W.sum(axis=1))
        self.headroom = 1 + np.linalg.eigvalsh(self.W)[0]
        self.rows, self.targets = np.vstack(X), np.concatenate(y)
        self.best = np.linalg.lstsq(self.rows, self.targets)[0]
        self.zeros = np.zeros((self.n, self.dim))

    def gradients(self, theta):
        return np.einsum("nij,nj->ni", self.H, theta) - self.b

    def argmins(self, y):
        return np.einsum("nij,nj->ni", self.inverse, y + self.b)

    def error(self, theta):
        """The mean over nodes of F(θ_i) - F*, straight from the rows."""
        losses = (theta @ self.rows.T - self.targets) ** 2
        return self.n * (losses.mean() - np.mean((self.rows @ self.best - self.targets) ** 2))

    def vectors_to(self, target, loop):
        """The cost from which the error stays below the target, up to twice that cost."""
        level, entry = target * self.error(self.zeros), np.inf
        for sent, theta in loop:
            entry = min(entry, sent) if self.error(theta) <= level else np.inf
            if sent >= 2 * entry:
                return entry
        return np.inf

    def start(self, initial_point):
        return self.argmins(self.zeros) if initial_point == "local" else self.zeros.copy()


def extra(net, rng, scale=1.0, initial_point="shared"):
    step, before = scale * 0.9 * net.headroom / net.M.max(), net.start(initial_point)
    x = net.W @ before - step * net.gradients(before)
    for k in itertools.count(1):
        yield 2 * len(net.edges) * k, x
        change = net.gradients(x) - net.gradients(before)
        x, before = x + net.W @ x - (before + net.W @ before) / 2 - step * change, x


def gradient_tracking(net, rng, scale=1.0, initial_point="shared"):
    step, x = scale * net.headroom**2 / (4 * net.M.max()), net.start(initial_point)
    tracker = net.gradients(x)
    for k in itertools.count(1):
        x, before = net.W @ x - step * tracker, x
        tracker = net.W @ tracker + net.gradients(x) - net.gradients(before)
        yield 4 * len(net.edges) * k, x


def sgs(net, rng, relaxation=1.0):
    step = relaxation / np.linalg.eigvalsh(net.inverse[net.edges].sum(axis=1)).max()
    theta, sent = net.argmins(net.zeros), 0
    while True:
        for i in rng.integers(net.n, size=200):
            gaps = theta[i] - theta[net.neighbours[i]]
            at = (gaps**2).sum(axis=1).argmax()
            j = net.neighbours[i][at]
            theta[i] -= step * net.inverse[i] @ gaps[at]
            theta[j] += step * net.inverse[j] @ gaps[at]
            sent += net.degrees[i] + 1
        yield sent, theta


def dapd(net, rng, scale=1.0, ratio=2.0, initial_point="shared"):
    tau = scale * 0.99 * 2 * (1 - 1 / ratio) * (net.degrees / net.M).min()
    theta, lam, sent = net.start(initial_point), np.zeros((net.n, net.n, net.dim)), 0
    while True:
        for i in rng.integers(net.n, size=40):
            others = net.neighbours[i]
            lead = (theta[i] - theta[others]) / (ratio * tau)
            pull = (lam[others, i] - lead).sum(axis=0) - (net.H[i] @ theta[i] - net.b[i])
            lam[i, others] = (lam[i, others] - lam[others, i] + lead) / 2
            theta[i] += tau / len(others) * pull
            sent += 2 * len(others)
        yield sent, theta


def esdacd(net, rng, sigma="global", probabilities="uniform", convexity=1.0):
    eta = 1 / (1 / net.mu[net.edges]).sum(axis=1)
    p = {
        "uniform": eta**0,
        "node": (1 / net.degrees[net.edges]).sum(axis=1),
        "smoothness": eta**-0.5,
    }
    p = p[probabilities] / p[probabilities].sum()
    w, A = p**2 * eta, np.eye(net.n)[net.edges[:, 0]] - np.eye(net.n)[net.edges[:, 1]]
    laplacian, M = A.T * w @ A, net.M if sigma == "local" else np.full(net.n, net.M.max())
    lowest = convexity * np.linalg.eigvalsh(laplacian / np.sqrt(np.outer(M, M)))[1]
    resistances = np.diag(A @ np.linalg.pinv(laplacian) @ A.T)
    rho = np.sqrt(lowest / (resistances * w**2 / (eta * p**2)).max())
    x, v = net.zeros, net.zeros
    for k in itertools.count(20, 20):
        for edge in rng.choice(len(p), 20, p=p):
            (i, j), x = net.edges[edge], (x + rho * v) / (1 + rho)
            v = (1 - rho) * v + rho * x
            g = net.inverse[i] @ (x[i] + net.b[i]) - net.inverse[j] @ (x[j] + net.b[j])
            x = x - eta[edge] * np.outer(A[edge], g)
            v = v - rho * w[edge] / (p[edge] * lowest) * np.outer(A[edge], g)
        yield 2 * k, net.argmins(x)
