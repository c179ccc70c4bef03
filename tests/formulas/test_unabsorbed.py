"""ZeroCorrelation with the free and the reflecting boundary."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad, tanhsinh
from scipy.stats import norm

import sabrrepro as sr
from sabrrepro.formulas.random_clock import clock

EXACT = sr.ZeroCorrelation()
FREE = sr.SABR(forward=1, alpha=0.8, beta=0.25, rho=0, nu=0.6, boundary="free")
REFLECTING = replace(FREE, boundary="reflecting")


def out_of_the_money(smile, strikes):
    return np.where(strikes < smile.model.forward, smile.put(strikes), smile.call(strikes))


def bachelier(distance):
    """The time value at a deviation of 1."""
    d = abs(mpmath.mpf(distance))
    return mpmath.npdf(d) - d * mpmath.ncdf(-d)


@pytest.mark.parametrize("forward", [-0.3, 0, 2])
def test_the_normal_model_at_nu_zero_is_bachelier_s(forward):
    smile = EXACT.smile(replace(FREE, forward=forward, beta=0, nu=0, alpha=0.5), 4)
    strikes = np.r_[0, -forward, forward + np.array([-35, -8, -1, -1e-9, 0, 1e-5, 3, 35])]
    np.testing.assert_allclose(smile.normal_vol(strikes), 0.5, rtol=1e-10)
    np.testing.assert_allclose(smile.density(strikes), norm.pdf(strikes - forward), rtol=1e-10)


@pytest.mark.parametrize("forward", [1e-9, 0.7, 12])
def test_reflected_brownian_motion_is_priced_by_images(forward):
    smile = EXACT.smile(replace(REFLECTING, forward=forward, beta=0, nu=0, alpha=1), 1)
    for strike in 1e-12, 1e-5, 0.004, 0.03, 0.7, 5, 30:
        with mpmath.workdps(60):
            f, k = mpmath.mpf(forward), mpmath.mpf(strike)
            call = max(f - k, 0) + bachelier(k - f) + bachelier(k + f)
            put = max(k - f, 0) + bachelier(k - f) + bachelier(k + f) - 2 * bachelier(f)
        assert smile.call(strike) == pytest.approx(float(call), rel=1e-9, abs=0)
        assert smile.put(strike) == pytest.approx(float(put), rel=1e-9, abs=0)
        images = norm.pdf(strike - forward) + norm.pdf(strike + forward)
        assert smile.density(strike) == pytest.approx(images, rel=1e-9, abs=0)


def bessel_density(model, level, variance):
    """The CEV density from the forward 1, by the Bessel functions of order theta and -theta."""
    power = 1 - mpmath.mpf(model.beta)
    theta, q, q0 = 1 / (2 * power), abs(level) ** power / power, 1 / power
    reflected, absorbed = (mpmath.besseli(n, q * q0 / variance) for n in (-theta, theta))
    free = (reflected + mpmath.sign(level) * absorbed) / 2
    factor = abs(level) ** (1 / 2 - 2 * mpmath.mpf(model.beta)) * 2 * theta / variance
    factor *= mpmath.exp(-(q * q + q0 * q0) / (2 * variance))
    return factor * (free if model.boundary == "free" else reflected)


@pytest.mark.parametrize("beta", [0.1, 0.4, 0.499999])
@pytest.mark.parametrize(
    ("model", "level"),
    [(FREE, -9), (FREE, -1e-9), (FREE, 0.3), (FREE, 40), (REFLECTING, 1e-9), (REFLECTING, 2)],
)
def test_the_density_at_nu_zero_is_a_bessel_function(beta, model, level):
    model = replace(model, beta=beta, nu=0)
    with mpmath.workdps(60):
        expected = float(bessel_density(model, level, mpmath.mpf(model.alpha) ** 2))
    assert EXACT.smile(model, 1).density(level) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("spread", [0.01, 0.7, 6, 20])
@pytest.mark.parametrize("deviations", [0.03, 4, 30])
def test_the_clock_against_mpmath(spread, deviations):
    t, s = mpmath.mpf(spread) ** 2, mpmath.mpf(deviations * spread)

    def integrand(root):
        w = root**2
        gap = 2 * mpmath.sinh(s + w / 2) * mpmath.sinh(w / 2) / mpmath.cosh(s)
        return 2 * root * (s + w) * mpmath.exp(-w * (2 * s + w) / (2 * t)) * mpmath.sqrt(gap)

    integral = mpmath.quad(integrand, mpmath.linspace(0, mpmath.sqrt(t / 2 + 12 * spread), 5))
    expected = mpmath.log(2 * integral / mpmath.sqrt(mpmath.pi * t**3 * mpmath.cosh(s)))
    expected -= t / 8 + s * s / (2 * t)
    log_distance = np.array([float(mpmath.log(mpmath.sinh(s) / spread))])
    found = clock(spread).log_price_factor(log_distance)[0]
    assert found == pytest.approx(float(expected), abs=1e-10)


def published_time_value(model, strike):
    """The integrals of Antonov, Konikov and Spector, from the forward 1 and for one year."""
    t, power = model.nu**2, 1 - model.beta
    theta, product = 1 / (2 * power), abs(strike) ** power / power**2
    b = (1 + abs(strike) ** (2 * power)) / (2 * abs(strike) ** power)
    settings = {"epsabs": 1e-300, "epsrel": 1e-11, "limit": 200}

    def kernel(d):
        s = np.arcsinh(model.nu / model.alpha * np.sqrt(2 * product * d))

        def integrand(root):
            w = root**2
            gap = 2 * np.sinh(s + w / 2) * np.sinh(w / 2)
            return 2 * root * (s + w) * np.exp(-((s + w) ** 2) / (2 * t) - t / 8) * np.sqrt(gap)

        g = quad(integrand, 0, np.sqrt(t + 10 * model.nu), **settings)[0]
        return 2 * g / np.sqrt(np.pi * t**3) / (d * np.cosh(s))

    def arc(phi):
        return np.sin(phi) * np.sin(theta * phi) * kernel(b - np.cos(phi))

    def ray(psi):
        weight = np.cosh(theta * psi) if strike > 0 else np.sinh(theta * psi)
        return np.sinh(psi) * weight * kernel(b + np.cosh(psi))

    total = np.sin(theta * np.pi) * quad(ray, 0, 70, points=[1, 5, 20], **settings)[0]
    total += quad(arc, 0, np.pi, **settings)[0] if strike > 0 else 0
    return np.sqrt(abs(strike)) / np.pi * total


@pytest.mark.parametrize(("beta", "nu"), [(0, 0.6), (0.25, 0.1), (0.45, 2)])
@pytest.mark.parametrize("strike", [-20, -0.01, 0.4, 60])
def test_against_the_published_integrals(beta, nu, strike):
    model = replace(FREE, beta=beta, nu=nu)
    found = out_of_the_money(EXACT.smile(model, 1), np.array(strike))
    assert found == pytest.approx(published_time_value(model, strike), rel=1e-9, abs=0)


@pytest.mark.parametrize("nu", [1e-8, 0.3, 2])
@pytest.mark.parametrize("beta", [0, 0.2, 0.49])
def test_the_three_boundaries_are_images_of_each_other(beta, nu):
    """A path that has reached zero goes on to either side with the same chance."""
    free, reflected, absorbed = (
        EXACT.smile(replace(FREE, beta=beta, nu=nu, boundary=each), 2)
        for each in ("free", "reflecting", "absorbing")
    )
    strikes = np.array([1e-3, 0.5, 1, 1 + 1e-7, 4, 25])
    call, mirrored = free.call(strikes), free.put(-strikes)
    np.testing.assert_allclose(absorbed.call(strikes) + mirrored, call, rtol=1e-9)
    np.testing.assert_allclose(reflected.call(strikes), call + mirrored, rtol=1e-9)
    assert free.mass_at_zero == reflected.mass_at_zero == 0


@pytest.mark.parametrize("nu", [0.5, 3, 15])
def test_the_normal_model_does_not_see_zero(nu):
    offsets = np.array([-50, -1, -0.2, 0, 0.2, 1, 50])
    at_zero, *others = (
        EXACT.smile(replace(FREE, beta=0, nu=nu, forward=each), 1) for each in (0, -1, 0.2, 1e3)
    )
    for smile in others:
        strikes = smile.model.forward + offsets
        np.testing.assert_allclose(smile.call(strikes), at_zero.call(offsets), rtol=1e-9)
        np.testing.assert_allclose(smile.density(strikes), at_zero.density(offsets), rtol=1e-9)


@pytest.mark.parametrize(("alpha", "beta", "nu"), [(0.3, 0.1, 0.5), (2, 0.4, 2), (0.5, 0.33, 12)])
@pytest.mark.parametrize("strike", [1e-8, 0.02, 0.9])
def test_the_reflected_put_is_its_payoff_against_the_density(alpha, beta, nu, strike):
    """At nu=12 the mean is 1e16 times the put, so parity alone would leave no digit."""
    smile = EXACT.smile(replace(REFLECTING, alpha=alpha, beta=beta, nu=nu), 1)
    expected = tanhsinh(lambda x: (strike - x) * smile.density(x), 0, strike, minlevel=4).integral
    assert smile.put(strike) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_free_density_has_unit_mass_and_keeps_the_mean():
    smile, sides = EXACT.smile(FREE, 1), np.array([[-1], [1]])
    roots = np.exp(np.arange(-25, 5, 0.05))  # Of the level, which takes out the pole.
    levels = sides * roots**2
    masses = smile.density(levels) * 2 * roots**2 * 0.05
    assert masses.sum() == pytest.approx(1, abs=1e-8)
    assert (masses * levels).sum() == pytest.approx(1, abs=1e-8)
    assert smile.density(0) == np.inf


@pytest.mark.parametrize("model", [REFLECTING, replace(FREE, beta=0, forward=-0.2)])
def test_against_the_exact_simulation(model):
    simulated = sr.MonteCarlo(n_paths=400_000, seed=1, progress=False).smile(model, 2)
    exact, strikes = EXACT.smile(model, 2), np.array([-0.5, 0, 0.3, 1, 3])
    errors = abs(simulated.call(strikes) - exact.call(strikes))
    assert (errors < 4 * simulated.call_stderr(strikes)).all()


@pytest.mark.parametrize("model", [FREE, REFLECTING])
def test_a_shift_moves_the_boundary(model):
    strikes = np.array([-0.5, 0, 0.25, 1, 3])
    plain, shifted = EXACT.smile(model, 2), EXACT.smile(replace(model, forward=-1, shift=2), 2)
    for name in "call", "put", "density":
        expected = getattr(plain, name)(strikes)
        np.testing.assert_allclose(getattr(shifted, name)(strikes - 2), expected, rtol=1e-13)


def test_a_negative_forward_mirrors_a_positive_one_and_zero_is_their_limit():
    strikes = np.array([-3, -1, 0, 0.5, 1])
    below, zero, above = (EXACT.smile(replace(FREE, forward=f), 1) for f in (-1, 0, 1))
    np.testing.assert_allclose(below.put(-strikes), above.call(strikes), rtol=1e-13)
    near = EXACT.smile(replace(FREE, forward=1e-13), 1)
    np.testing.assert_allclose(zero.call(strikes), near.call(strikes), rtol=1e-10)


def test_a_reflected_forward_drifts_up_and_says_so():
    smile, strikes = EXACT.smile(REFLECTING, 2), np.array([-1, 0, 1e-4, 0.5, 1, 4])
    mean = smile.call(0)
    assert mean > 1.05
    np.testing.assert_allclose(smile.call(strikes) - smile.put(strikes), mean - strikes, rtol=1e-11)
    assert smile.put(-1) == smile.put(0) == smile.density(-1) == 0
    with pytest.warns(sr.AccuracyWarning, match="no martingale"):
        vol = smile.normal_vol(1.0)
    assert vol * np.sqrt(2) * norm.pdf(0) == pytest.approx(smile.call(1))


@pytest.mark.parametrize("count", [1, 30_000])  # The second takes several blocks.
def test_a_reflected_forward_and_a_missing_volatility_share_one_warning(count):
    smile = sr.TwoFactorPDE().smile(REFLECTING, 2)
    with pytest.warns(sr.AccuracyWarning, match="NaN at strike -1.*no martingale") as caught:
        vols = smile.normal_vol([-1.0] + [1.0] * count)
    assert len(caught) == 1
    assert str(caught[0].message).count("no martingale") == 1
    assert np.isnan(vols).tolist() == [True] + [False] * count


@pytest.mark.parametrize("model", [FREE, REFLECTING])
def test_a_smile_pickles(model):
    smile = EXACT.smile(model, 1)
    assert pickle.loads(pickle.dumps(smile)).put(0.5) == smile.put(0.5)


def test_a_fit_recovers_a_free_model_with_a_negative_forward():
    model = replace(FREE, forward=-0.002, alpha=0.03, nu=0.4)
    strikes = np.array([-0.02, -0.01, -0.002, 0, 0.01, 0.02])
    vols = EXACT.smile(model, 5).normal_vol(strikes)
    market = {"forward": -0.002, "expiry": 5, "beta": 0.25, "boundary": "free"}
    fit = sr.calibrate(strikes=strikes, vols=vols, quote="normal", method=EXACT, **market)
    assert (fit.model.alpha, fit.model.nu) == pytest.approx((0.03, 0.4), rel=1e-5)


@pytest.mark.parametrize("model", [FREE, REFLECTING])
def test_refusals_name_a_remedy(model):
    with pytest.raises(ValueError, match="cannot leave zero"):
        replace(model, beta=0.5)
    with pytest.raises(ValueError, match="TwoFactorPDE"):
        EXACT.smile(replace(model, rho=0.3), 1)
    for method in sr.CEV(), sr.Hagan(), sr.HaganNormal(), sr.BesselExpansion():
        with pytest.raises(ValueError, match="ZeroCorrelation"):
            method.smile(replace(model, nu=0), 1)
