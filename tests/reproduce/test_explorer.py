"""The explorer's page holds the library's values, and its text form changes with them."""

import numpy as np
import pytest

import sabrrepro as sr
from sabrrepro.reproduce import explorer

STOPS = {"betas": [0.3, 0.7], "rhos": [0], "nus": [0.3], "expiries": [1, 5]}


def test_the_true_curves_are_the_exact_integral_with_the_last_slider_moving_fastest():
    data = explorer.explore(**STOPS).data
    settings = [(0.3, 1), (0.3, 5), (0.7, 1), (0.7, 5)]
    for market, (beta, expiry) in zip(data["markets"], settings, strict=True):
        strikes = data["strikes"][STOPS["expiries"].index(expiry)]
        exact = sr.ZeroCorrelation().smile(explorer.model_at(beta, 0, 0.3), expiry)
        vols = np.array(market["vol"][0]) * data["units"]["vol"]
        np.testing.assert_allclose(vols, exact.black_vol(strikes), rtol=0, atol=2e-4)


def test_the_text_form_follows_the_data():
    shown = repr(explorer.explore(**STOPS))
    assert shown == repr(explorer.explore(**STOPS))
    assert shown != repr(explorer.explore(**STOPS | {"nus": [0.31]}))


def test_a_slider_with_no_values_is_refused():
    with pytest.raises(ValueError, match="each slider needs at least one value"):
        explorer.explore(**STOPS | {"rhos": []})
