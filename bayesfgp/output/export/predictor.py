"""The arithmetic of an exported emulator. NumPy runs it as it stands, and ndonnx turns it into an ONNX graph.

The prediction is a weighted mixture of Student-t over posterior draws. In the arrays' shapes, S counts those draws, P
the Gaussian processes of a draw, N the points, n the runs, m the outputs, and R a calibration's measurements.
"""

import math
from collections.abc import Callable
from typing import Any

Values = Any  # an array of the library in use
Part = dict[str, Any]  # some of the exported emulator: arrays, lists of columns, and further parts

TAIL_STEPS = 1024  # of the table of log P(t > z), over u = z/(2 + z). It is then good to about 10⁻⁶.
HALVINGS = 18  # which leave 4 millionths of a bracket
TINY = 1e-300
SDS, HEADROOM = 7.0, math.log(10)  # how far the moments of a curved output reach


class Predictor:
    """The mean, sd and band of a `model`, by the functions of the array library `xp`."""

    def __init__(self, model: Part, xp: Any) -> None:
        self.model, self.xp, self.dot = model, xp, xp.matmul

    def __call__(self, inputs: Values) -> list[Values]:
        """The mean, sd, lower end and upper end, each (N, m). They are NaN at a point that cannot be read."""
        xp, model = self.xp, self.model
        x = self.encoded(inputs)
        is_read = xp.sum(xp.abs(x), axis=1, keepdims=True) < math.inf
        x = xp.where(is_read, x, 0.0)[None, None, :, :]
        each = self.reality if "measured" in model else self.simulator
        found = [each(draws, x) for draws in model["blend"]]
        loc, variance, noise = (xp.concat([own[k] for own in found], axis=0) for k in range(3))
        if model["with_noise"]:
            variance = variance + noise
        elif model["noise_moves_mean"]:
            loc = self.averaged(loc, variance * model["inflation"], noise * model["inflation"])
        return [xp.where(is_read, values, math.nan) for values in self.summary(loc, variance)]

    def summary(self, loc: Values, variance: Values) -> list[Values]:
        """The four results, from each draw's location and squared scale."""
        return [
            *self.moments(loc, variance * self.model["inflation"]),
            *self.band(loc, self.xp.sqrt(variance)),
        ]

    def clip(self, values: Values, low: Values, high: Values) -> Values:
        return self.xp.minimum(self.xp.maximum(values, low), high)

    def columns(self, values: Values, which: list[int]) -> Values:
        return self.xp.take(values, self.xp.asarray(which, dtype=self.xp.int64), axis=values.ndim - 1)

    # From the user's units to the unit cube

    def encoded(self, inputs: Values) -> Values:
        xp, columns = self.xp, dict[int, Values]()
        for rule in self.model["encoding"]:
            v = inputs[:, rule["source"]]
            if "held" in rule:
                u = xp.zeros_like(v) + rule["held"]
            elif "levels" in rule:
                matches = (v[:, None] == rule["levels"]).astype(xp.float64)
                u = xp.where(xp.sum(matches, axis=1) > 0, xp.sum(matches * rule["codes"], axis=1), math.nan)
            else:
                if "period" in rule:
                    v = v - rule["period"] * xp.floor((v - rule["start"]) / rule["period"])
                u = ((xp.log(v + rule["offset"]) if "offset" in rule else v) - rule["origin"]) / rule["span"]
            if "parent" in rule:
                u = xp.where(columns[rule["parent"]] == rule["branch"], u, rule["absent"])
            columns[rule["column"]] = u
        return xp.stack([columns[k] for k in sorted(columns)], axis=1)

    # Correlations

    def family(self, name: str, h: Values, power: Values) -> Values:
        """The correlation at scaled distances h."""
        xp = self.xp
        if name == "gaussian":
            return xp.exp(-0.5 * h * h)
        if name == "power":
            return xp.exp(-(h**power))
        if name == "matern32":
            return (1 + math.sqrt(3) * h) * xp.exp(-math.sqrt(3) * h)
        if name == "matern52":
            return (1 + h * (math.sqrt(5) + h * (5 / 3))) * xp.exp(-math.sqrt(5) * h)
        h = xp.minimum(h, 1.0)
        if name == "cubic":
            return xp.where(h <= 0.5, 1 - 6 * h * h * (1 - h), 2 * (1 - h) * (1 - h) * (1 - h))
        return (1 - h) * xp.sin(math.pi * (0.5 - h)) + xp.sin(math.pi * h) / math.pi  # Bohman's

    def log_slope(self, name: str, gap: Values) -> Values:
        """The derivative of the correlation's logarithm, for the families that can be fitted to slopes."""
        if name == "gaussian":
            return -gap
        if name == "matern32":
            return -3 * gap / (1 + math.sqrt(3) * self.xp.abs(gap))
        a = math.sqrt(5) * self.xp.abs(gap)
        return -5 * gap * (1 + a) / (3 + a * (3 + a))

    def over_numbers(self, part: Part, x: Values) -> Values:
        """The product of the numeric inputs' factors. Each is warped by (e^(cu) − 1)/(e^c − 1), straight far out."""
        xp, u = self.xp, self.columns(x, part["columns"])
        inside = self.clip(u, -part["margin"], 1 + part["margin"])
        grown = xp.exp(part["warp"] * inside)
        # tanh(y/2) (e^y + 1) is e^y − 1, with all its digits where y is small.
        z = xp.tanh(0.5 * part["warp"] * inside) * (grown + 1) + part["warp"] * grown * (u - inside)
        gap = (part["scale"] * z)[:, :, :, None, :] - part["sites"]
        r = xp.prod(self.family(part["family"], xp.abs(gap), part["power"][..., None]), axis=4)
        if "stretch" in part:
            r = r * (part["is_value"] - xp.sum(part["stretch"] * self.log_slope(part["family"], gap), axis=4))
        return r

    def over_vector(self, part: Part, x: Values) -> Values:
        """The factor of an input that is a curve, or an angle."""
        xp, u = self.xp, self.columns(x, part["columns"])
        z = self.dot(xp.sin(u / part["radius"] + part["phases"]) if "radius" in part else u, part["map"])
        gap = z[:, :, :, None, :] - part["sites"]
        return self.family(part["family"], xp.sqrt(xp.sum(gap * gap, axis=4)), part["power"])

    def correlations(self, kernel: list[Part], x: Values) -> tuple[Values, Values]:
        """Those with the kernel's sites (S, P, N, n), and each point's with itself. A kernel is a sum of products."""
        xp, total, own = self.xp, 0.0, 0.0
        for product in kernel:
            is_open = 0.0 * x[..., :1] + 1
            if "switch" in product:  # it holds on one side of a boundary between regimes
                switch, v = product["switch"], x - 0.5
                height = xp.sum(v * (switch["linear"] + v * switch["square"]), axis=3, keepdims=True)
                is_open = ((height + switch["constant"] > 0) == (switch["side"] > 0)).astype(xp.float64)
            r = product["at_sites"] * is_open
            if "numbers" in product:
                r = r * self.over_numbers(product["numbers"], x)
            for part in product["vectors"]:
                r = r * self.over_vector(part, x)
            for part in product["levels"]:
                r = r * self.dot(
                    (self.columns(x, part["columns"]) == part["codes"]).astype(xp.float64), part["table"]
                )
            total, own = total + r, own + product["variance"] * is_open
        return total, own

    # One draw's processes

    def widening(self, x: Values) -> Values:
        """The factor (·, 1, N, 1) on the spread, which grows beyond the ends of the runs."""
        xp, ends = self.xp, self.model["widening"]
        along = self.dot(self.columns(x, ends["columns"]), ends["rates"])
        steps = self.clip(along - ends["places"], 0.0, ends["most"])
        return 1 + xp.max(xp.minimum(steps, xp.sqrt(steps)) * ends["excess"], axis=3, keepdims=True)

    def on_outputs(self, latent: Values, loading: Values) -> Values:
        """The sum over the processes of `latent` (S, P, ..., q) times `loading` (S, P, q, m), as (S, all else, m)."""
        xp, (draws, processes, rank, outputs) = self.xp, loading.shape
        moved = xp.permute_dims(latent, (0, *range(2, latent.ndim - 1), 1, latent.ndim - 1))
        rows = xp.reshape(moved, (draws, -1, processes * rank))
        return self.dot(rows, xp.reshape(loading, (draws, processes * rank, outputs)))

    def kriged(self, group: Part, x: Values, widening: Values) -> Part:
        """Processes of one form, given the runs: with trend terms f, c(x, x) = r(x, x) + Σ signs · ([r, f] W)²."""
        xp, terms = self.xp, group["terms"]
        r, own = self.correlations(group["kernel"], x)
        spread_out = x[:, :, :, None, :]
        is_level = (terms["levels"] < 0) | (spread_out == terms["levels"])
        f = xp.prod(xp.where(is_level, spread_out ** terms["powers"], 0.0), axis=4)
        w = self.dot(r, group["of_runs"]) + self.dot(f, group["of_terms"])
        left = xp.maximum(own + self.dot(w * w, group["signs"]), 0.0) * widening * widening
        noise = 0.0 * own
        if "noise" in group:  # the part that varies with the inputs
            surface = group["noise"]
            at_anchors = self.correlations(surface["kernel"], x)[0]
            noise = xp.exp(self.dot(at_anchors, surface["weights"]) + surface["offset"])
        trend = xp.sum(self.dot(f, group["beta"]), axis=1)
        mean = trend + self.on_outputs(self.dot(r, group["weights"]), group["loading"])
        varying = self.on_outputs(noise, xp.sum(group["spread"], axis=2, keepdims=True))
        totals = [mean, self.on_outputs(left, group["spread"]), varying + xp.sum(group["nugget"], axis=1)]
        return {"totals": totals, "w": w, "noise": noise}

    def summed(self, found: list[Part]) -> list[Values]:
        mean, variance, noise = (sum(one["totals"][k] for one in found) for k in range(3))
        return [mean + self.model["constant"], variance, noise]

    def simulator(self, draws: Part, x: Values) -> list[Values]:
        """The location, squared scale and noise, each (S, N, m), on the scale that is modelled."""
        widening = self.widening(x)
        mean, variance, noise = self.summed([self.kriged(group, x, widening) for group in draws["groups"]])
        return [mean, variance + self.model["extra"], noise]

    # A calibration

    def with_rows(self, group: Part, found: Part, x: Values, widening: Values, same: Values) -> Values:
        """The covariance (S, N·R, m) of some processes' errors with the measurements."""
        part, setting = group["measured"], self.model["measured"]["setting"]
        r = self.correlations(part["kernel"], x)[0][..., None]
        signed = found["w"][..., None] * group["signs"][:, :, None, :, :]
        c = (r + self.dot(part["w"], signed)) * part["widening"] * widening[..., None]
        latent = self.dot(c, part["kinds"]) + same * (found["noise"][..., None] + part["nugget"])
        at_rows = self.xp.take(latent, self.xp.asarray(setting, dtype=self.xp.int64), axis=3)
        return self.on_outputs(at_rows * part["rows"], part["loading"])

    def reality(self, draws: Part, x: Values) -> list[Values]:
        """As `simulator`, at each draw's parameters, with its discrepancy, and given the measurements."""
        xp, measured = self.xp, self.model["measured"]
        controls = self.columns(x, measured["controls"])
        same = (
            xp.max(xp.abs(controls[:, :, :, None, :] - measured["settings"]), axis=4, keepdims=True) < 1e-13
        )
        x = x + draws["parameters"]
        widening, groups = self.widening(x), draws["groups"]
        found = [self.kriged(group, x, widening) for group in groups]
        z, variance, noise = self.summed(found)
        mean, gain = self.linked(z, variance + noise + self.model["extra"])
        across = sum(
            self.with_rows(group, found[k], x, widening, same.astype(xp.float64))
            for k, group in enumerate(groups)
        )
        across = xp.reshape(across, (draws["count"], -1, len(measured["setting"]), self.model["outputs"]))
        across, prior = across * gain[:, :, None, :], (variance + noise) * gain * gain
        if "discrepancy" in draws:
            part = draws["discrepancy"]
            r = self.columns(self.correlations(part["kernel"], controls)[0][:, 0, :, :], measured["setting"])
            across, prior = across + r[..., None] * part["across"], prior + part["variance"]
        explained = self.dot(draws["whitening"], across)
        left = (
            xp.maximum(prior - xp.sum(explained * explained, axis=2), 0.0) + self.model["extra"] * gain * gain
        )
        return [mean + xp.sum(draws["residual"] * explained, axis=2), left, 0.0 * left]

    def linked(self, z: Values, variance: Values) -> tuple[Values, Values]:
        """The simulator on the scale where the discrepancy is added, and its slope in z.

        For counts that is the logarithm, which goes on as a straight line below the emulator's sd.
        """
        xp, measured = self.xp, self.model["measured"]
        values, slope = self.inverse(measured["scales"], z), self.curve(measured["scales"], z)[1]
        knee = xp.maximum(slope * xp.sqrt(variance), 1e-9 * xp.abs(values) + 1e-150)
        at = xp.where(measured["is_logged"], xp.maximum(values, knee), 1.0)
        logs = xp.log(at) + xp.maximum(values / at, measured["lowest"]) - 1
        return xp.where(measured["is_logged"], logs, values), slope / at

    # From the modelled scale to the user's units

    def curve(self, scales: Part, z: Values) -> tuple[Values, Values]:
        """The outputs as if they had no limits, and their slopes in z."""
        xp, w = self.xp, scales["sign"] * z
        g, slope = w, 1.0
        if "log" in scales:
            grown = xp.exp(w)
            g, slope = xp.where(scales["log"], grown, g), xp.where(scales["log"], grown, slope)
        if "power" in scales:
            base = xp.maximum(w, 0.0)
            lesser = base ** (scales["exponent"] - 1)
            g = xp.where(scales["power"], lesser * base, g)
            slope = xp.where(scales["power"], scales["exponent"] * lesser, slope)
        if "logit" in scales:
            share = 1 / (1 + xp.exp(-w))
            g, slope = (
                xp.where(scales["logit"], share, g),
                xp.where(scales["logit"], share * (1 - share), slope),
            )
        return scales["origin"] + scales["span"] * g, scales["span"] * scales["sign"] * slope

    def inverse(self, scales: Part, z: Values) -> Values:
        y = self.xp.where(z >= scales["z_upper"], scales["upper"], self.curve(scales, z)[0])
        return self.xp.where(z <= scales["z_lower"], scales["lower"], y)

    def over_draws(self, values: Values) -> Values:
        """The weighted mean over the draws, which are the third axis from the end."""
        return self.xp.sum(values * self.model["weights"], axis=values.ndim - 3)

    def below(self, z: Values, start: Values) -> Values:
        """The distribution function of the Student-t whose table begins at `start`."""
        xp, tails = self.xp, self.model["tails"]
        position = TAIL_STEPS * (1 - 2 / (2 + xp.abs(z)))
        step = self.clip(position.astype(xp.int64), 0, TAIL_STEPS - 1)
        at = xp.reshape(step + start, (-1,))
        logs = xp.take(tails["logs"], at, axis=0)
        logs = logs + xp.take(tails["slopes"], at, axis=0) * xp.reshape(
            position - step.astype(xp.float64), (-1,)
        )
        tail = xp.exp(self.shaped_like(logs, z))
        return xp.where(z > 0, 1 - tail, tail)

    def shaped_like(self, values: Values, other: Values) -> Values:
        return self.xp.reshape(values, getattr(other, "dynamic_shape", other.shape))

    def each_draw(self, loc: Values, variance: Values, typical: Values) -> tuple[Values, Values]:
        """The outputs' means and variances at each draw, by Gauss's rule on each side of the curve's bend.

        A logarithm's tail counts only up to a ceiling, unless the `typical` prediction is itself near that.
        """
        xp, scales = self.xp, self.model["scales"]
        if scales["is_identity"]:
            return loc, variance
        sd, sign = xp.maximum(xp.sqrt(variance), TINY), scales["sign"]
        cap = sign * xp.maximum(scales["ceiling"], sign * typical + HEADROOM)
        low = xp.where(sign < 0, xp.maximum(scales["z_lower"], cap), scales["z_lower"])
        high = xp.where(sign > 0, xp.minimum(scales["z_upper"], cap), scales["z_upper"])
        extent = SDS + sd * (2 * scales["log"].astype(xp.float64) if "log" in scales else 0.0)
        start = self.clip((low - loc) / sd, -extent, extent)
        stop = self.clip((high - loc) / sd, start, extent)
        bend = xp.where(scales["logit"] & (sd > 1), -loc / sd, 0.0) if "logit" in scales else 0.0 * sd
        bend = self.clip(bend, start, stop)
        centre, half = xp.stack([start + bend, bend + stop]) / 2, xp.stack([bend - start, stop - bend]) / 2
        u = centre + half * self.model["nodes"]
        weights = half * self.model["node_weights"] * xp.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
        middle = self.inverse(scales, self.clip(loc, low, high))
        gaps = self.inverse(scales, self.clip(loc + sd * u, low, high)) - middle
        # Beyond an end the output is constant.
        ends = xp.stack([xp.where(start > -extent, low, loc), xp.where(stop < extent, high, loc)])
        at_ends = self.inverse(scales, self.clip(ends, low, high)) - middle
        masses = self.below(xp.stack([start, -stop]), 0)
        first = xp.sum(xp.sum(weights * gaps, axis=0) + masses * at_ends, axis=0)
        second = xp.sum(xp.sum(weights * gaps * gaps, axis=0) + masses * at_ends * at_ends, axis=0)
        return self.clip(middle + first, scales["lower"], scales["upper"]), xp.maximum(
            second - first * first, 0.0
        )

    def moments(self, loc: Values, variance: Values) -> list[Values]:
        means, variances = self.each_draw(loc, variance, self.over_draws(loc))
        # Differences from one draw keep a constant output exact.
        mean = means[0, ...] + self.over_draws(means - means[0, ...])
        variances = self.xp.where(self.model["is_heavy"] & (variance > 0), math.inf, variances)
        return [mean, self.xp.sqrt(self.over_draws(variances + (means - mean) * (means - mean)))]

    def bisected(self, is_short: Callable[[Values], Values], low: Values, high: Values) -> Values:
        """The value between `low` and `high` at which `is_short` turns false."""
        z, step = low + (high - low) / 2, (high - low) / 4
        for _ in range(HALVINGS):
            z, step = self.xp.where(is_short(z), z + step, z - step), step / 2
        return z

    def averaged(self, loc: Values, variance: Values, noise: Values) -> Values:
        """Each draw's location, moved so that its mean without the noise is what it is with it."""
        typical, reach = self.over_draws(loc), noise / 2 + SDS * self.xp.sqrt(noise)
        wanted = self.each_draw(loc, variance + noise, typical)[0]
        return self.bisected(
            lambda z: self.each_draw(z, variance, typical)[0] < wanted, loc - reach, loc + reach
        )

    def band(self, loc: Values, scale: Values) -> list[Values]:
        """The mixture's two quantiles. Each lies between the least and the greatest of the draws' own."""
        xp, tails = self.xp, self.model["tails"]
        own, scale = loc + scale * tails["quantiles"], xp.maximum(scale, TINY)

        def is_short(z: Values) -> Values:
            return (
                self.over_draws(self.below((z[:, None, :, :] - loc) / scale, tails["starts"]))
                < tails["levels"]
            )

        ends = self.inverse(
            self.model["scales"], self.bisected(is_short, xp.min(own, axis=1), xp.max(own, axis=1))
        )
        return [ends[0, ...], ends[1, ...]]
