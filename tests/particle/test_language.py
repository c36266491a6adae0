import random

import pytest

from statecast.filters.report import Query
from statecast.filters.ticks import Status
from statecast.models.grammar import ModelError
from statecast.models.reading import load_model
from tests.particle.running import GROWTH, equations, ticks_of

BASE = {"parameters": {"sigma": 1, "phi": {}}, "initial": {"x": 0}, "inputs": ["u"]}
SEEN = "\ny ~ normal(x, 1)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x ~ normal(0, sigam)" + SEEN, "line 1, column 15: unknown name 'sigam'.*\"sigma\""),
        ("# a\n\n  x ~ nromal(0, 1)" + SEEN, 'line 3, column 7: unknown distribution.*"normal"'),
        ("x = exq(1)" + SEEN, 'line 1, column 5: unknown function.*"exp"'),
        ("x ~ normal(0)" + SEEN, r"expected normal\(mean, stddev\)"),
        ("x ~ normal(0, -1)" + SEEN, "column 15: .*stddev cannot be below 0"),
        ("x ~ normal(0, 1" + SEEN, "line 1, column 11: .*never closed"),
        ("x = normal(0, 1)" + SEEN, "a draw is written with ~"),
        ("x ~ 3 + normal(0, 1)" + SEEN, "~ takes one distribution"),
        ("x ~ normal(x, 1)" + SEEN, r"line 1: x depends on itself; did you mean x\[-1\]"),
        ("x = z\nz = x" + SEEN, "depends on itself through"),
        ("x = x[1]" + SEEN, "looks ahead"),
        ("x = x[-101]" + SEEN, "a lag is at most 100"),
        ("x = phi[-1]" + SEEN, "phi is a parameter, which has no lags"),
        ("x = y" + SEEN, r"y is observed.*y\[-1\]"),
        ("x = 1\nx = 2" + SEEN, "line 2: x already has an equation"),
        ("x = 1\nu = 2" + SEEN, "line 2: 'u' is already an input"),
        ("x = 1\nlambda = 2" + SEEN, "'lambda' cannot be a name"),
        ("x = 1\ny = x", "line 2: an observed value needs a distribution"),
        ("x = 1\nyy ~ normal(x, 1)", "'y' has no line.*\"yy\""),
        ("x = z[-1]\nz = 1" + SEEN, r"needs a start for z\[-1\]"),
        ("x = 2 ^ u" + SEEN, r"write a power with \*\*"),
        ("x = __import__('os').getpid()" + SEEN, "only numbers, names"),
        ("x = 9 ** 9 ** 9 ** 9" + SEEN, "not a finite number"),
        ("x = " + "-" * 150 + "u" + SEEN, "nested at most"),
        ("x = 1" + SEEN + "#" * 20_000, "at most 20000 characters"),
        ("".join(f"x{k} = 1\n" for k in range(201)), "at most 200 statements"),
    ],
    ids=lambda given: given[:30],
)
def test_an_error_points_at_its_cause(text, message):
    with pytest.raises(ModelError, match=message):
        load_model(equations(text, **BASE))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": {"z": 0}}, "initial: 'z' is not a state"),
        ({"initial": {"x": "normal(0, u)"}}, "initial.x, column 11: a start is made of numbers"),
        ({"parameters": {"sigma": -1}}, "parameters.sigma: .* between 0 and inf"),
        ({"parameters": {"sigma": 1, "t": 2}}, "'t' is already the clock"),
        ({"particles": 30_000}, "use at most 19,801 particles"),
    ],
)
def test_an_error_in_another_key_names_it(keys, message):
    with pytest.raises(ModelError, match=message):
        load_model(equations("x ~ normal(x[-100], sigma)" + SEEN, **{**BASE, **keys}))


def test_definitions_that_double_and_chain_take_no_time():
    chain = "".join(f"a{k + 1} = (a{k} + a{k}) / 2\n" for k in range(190))
    stepper = load_model(equations(f"a0 ~ normal(3, 0)\n{chain}y ~ normal(a190, 1)")).stepper()
    report = stepper.step_all(stepper.start(), ticks_of([3.0]))
    assert report.figures().log_likelihood[0] == pytest.approx(-0.9189385)


PIECES = [
    *"()[],~=+-*/<>#:;.'\"\\\n\t\0 @{}",
    *("x", "y", "u", "t", "dt", "phi", "sigma", "x[-1]", "y[-2]", "u[-3]", "[-1]", "**", "\nz = x"),
    *("0", "1", "1e308", "1e-320", "9" * 400, "1j", "0x1f", "None", "True", "µ", "é", "\ud800"),
    *("normal(", "poisson(", "beta(", "exp(", "log(", "where(", "if", "lambda", "for", "(" * 250),
]
TERMS = ["x[-1]", "y[-1]", "u", "u[-1]", "phi", "sigma", "t", "dt", "0", "1", "1e300", "-2.5"]
FORMS = ["({} + {})", "({} - {})", "{} * {}", "{} / {}", "{} ** {}", "min({}, {})", "({} < {})"]
FORMS += ["exp({})", "log({})", "sqrt({})", "-{}"]
LAWS = ["normal({}, {})", "gamma({}, {})", "beta({}, {})", "binomial({}, {})", "uniform({}, {})"]
LAWS += ["negative_binomial({}, {})", "poisson({})", "student_t(3, {}, {})", "lognormal({}, {})"]


def fuzzed(choose):
    def filled(form, depth):
        parts = [
            filled(choose.choice(FORMS), depth - 1)
            if choose.random() < depth / 4
            else choose.choice(TERMS)
            for _ in range(2)
        ]
        return form.format(*parts)

    hidden, seen = (filled(choose.choice(LAWS), 2) for _ in range(2))
    text = choose.choice([GROWTH["equations"], f"x ~ {hidden}\ny ~ {seen.replace('[-1]', '', 1)}"])
    for _ in range(choose.randrange(3)):
        place = choose.randrange(len(text))
        text = text[:place] + choose.choice(PIECES) + text[place + choose.randrange(3) :]
    return text


def test_fuzzed_text_gives_a_model_that_runs_or_a_clear_refusal():
    choose, models = random.Random(0), 0
    for _ in range(1500):
        try:
            model = load_model(equations(fuzzed(choose), **BASE, particles=16))
        except ModelError as error:
            assert any(
                key in str(error)
                for key in ("equations, line", "observed:", "initial:", "equations:", "parameters.")
            )
            assert len(str(error)) < 1000
            continue
        stepper, models = model.stepper(), models + 1
        ticks = ticks_of([1, 0, float("nan"), 0.5, 1e90], [[2], [0], [1], [-1], [1e90]])
        report = stepper.step(stepper.start()[None], ticks, Query((0.1,), states=True))
        assert set(report.statuses) <= {Status.APPLIED, Status.IMPOSSIBLE_TICK}
    assert 200 < models < 1300
