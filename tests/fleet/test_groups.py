"""The names of groups, on made-up fleets."""

import numpy as np
import pytest
from scipy.stats import hypergeom

from statecast.filters.ticks import NO_TIME
from statecast.service.fleet.groups import group_names, log_hypergeometric_tail, reach_of

MINUTE = 60 * 10**9
FORMS = {
    "prod/{zone}/{host}/{metric}": "prod/eu-1/*/cpu",
    "prod.{zone}.{host}.{metric}": "prod.eu-1.*.cpu",
    "{zone}-{host}": "eu-1-*",
    '{metric}{{pod="{zone}-{host}"}}': 'cpu{pod="eu-1-*"}',
    '{metric}{{host="{host}",job="node",zone="{zone}"}}': 'cpu{zone="eu-1"}',
}
PATH = next(iter(FORMS))


def fleet_of(form=PATH, zones=10, hosts=500, metrics=("cpu",)):
    return [
        form.format(zone=f"eu-{host % zones}", host=f"host{host}", metric=metric)
        for host in range(hosts)
        for metric in metrics
    ]


def names(fleet, streams, minutes=0, spacing=60):
    streams = np.array(streams)
    starts = np.broadcast_to(np.array(minutes) * MINUTE, streams.shape)
    asked = [(*pair, reach_of(spacing)) for pair in np.c_[streams, starts].tolist()]
    return group_names(fleet, streams, starts, asked)


def test_the_tail_is_scipys():
    for case in [(5, 5, 50, 500), (2, 9, 3, 20), (40, 300, 1000, 100_000), (8, 10, 8, 10)]:
        found, drawn, having, among = case
        expected = hypergeom.logsf(found - 1, among, having, drawn)
        assert log_hypergeometric_tail(*case) == pytest.approx(expected)


@pytest.mark.parametrize("zones", [3, 5, 10, 50])
@pytest.mark.parametrize(("form", "name"), FORMS.items())
def test_five_hosts_of_a_zone_are_named_by_it(form, name, zones):
    failed = [1 + zones * place for place in range(5)]
    assert names(fleet_of(form, zones), failed, [0, 0, 1, 3, 4]) == [name] * 5


def test_a_bystander_is_left_out_and_two_zones_are_two_groups():
    found = names(fleet_of(), [1, 11, 21, 31, 41, 2, 12, 22, 32, 42, 7])
    assert found == ["prod/eu-1/*/cpu"] * 5 + ["prod/eu-2/*/cpu"] * 5 + [""]


@pytest.mark.parametrize("zones", [3, 4])
@pytest.mark.parametrize(("form", "name"), FORMS.items())
def test_a_bystander_in_the_same_minute_does_not_hide_one_of_few_zones(form, name, zones):
    failed = [1 + zones * place for place in range(5)]
    assert names(fleet_of(form, zones), [*failed, 0]) == [name] * 5 + [""]


@pytest.mark.parametrize("zones", [3, 4])
def test_nor_does_it_where_streams_have_other_labels(zones):
    fleet = [
        f'cpu{{host="h{n}",rack="r{n % 7}",role="t{n % 11}",zone="z{n % zones}"}}'
        for n in range(500)
    ]
    failed = [1 + zones * place for place in range(5)]
    assert names(fleet, [*failed, 0]) == ['cpu{zone="z1"}'] * 5 + [""]


@pytest.mark.parametrize("minutes", [60, 1_440])
def test_slow_streams_open_together_within_a_tick_and_a_half(minutes):
    failed, starts = [1, 11, 21, 31, 41], minutes * np.array([0, 0, 1, 1, 4])
    assert names(fleet_of(), failed, starts, 60 * minutes) == ["prod/eu-1/*/cpu"] * 4 + [""]
    assert names(fleet_of(), range(30), np.arange(30) * minutes // 30, 60 * minutes)[0] == ""


def test_bystanders_some_minutes_off_do_not_hide_a_group():
    found = names(fleet_of(zones=3), [1, 4, 7, 10, 13, 0, 2, 3], [9, 9, 9, 10, 10, 2, 15, 17])
    assert found == ["prod/eu-1/*/cpu"] * 5 + [""] * 3


def test_the_name_says_no_more_and_no_less_than_what_stands_out():
    fleet = fleet_of(zones=5, hosts=100, metrics=["cpu", *"bcdefghij"])
    hosts = [1, 6, 11, 16, 21]
    assert names(fleet, [*(10 * host for host in hosts), 20]) == ["prod/eu-1/*/cpu"] * 5 + [""]
    assert set(names(fleet, [10 * host + metric for host in hosts for metric in (0, 1, 2)])) == {
        "prod/eu-1/*"
    }
    assert set(names(fleet, [70, 71, 75])) == {"prod/eu-2/host7/*"}
    assert set(names(fleet, [0, 10, 20, 30, 40])) == {"prod/*/*/cpu"}


def test_labels_that_say_the_same_count_once_and_are_named_once():
    form = 'site/{metric}{{host="{zone}-{host}",zone="{zone}"}}'
    fleet = fleet_of(form, zones=3, hosts=15, metrics=["latency", "requests"])
    assert set(names(fleet, [4, 10, 16, 22, 28])) == {'site/latency{zone="eu-2"}'}


def test_a_storm_that_takes_whole_hosts_at_random_is_not_blamed_on_a_zone():
    fleet, random = fleet_of(zones=4, hosts=400, metrics="abcde"), np.random.default_rng(0)
    for _ in range(10):
        hosts = random.choice(400, 160, replace=False)
        assert set(names(fleet, (5 * hosts[:, None] + np.arange(5)).ravel())) == {"prod/*"}


def test_those_far_apart_or_with_no_time_are_no_group():
    failed = np.array([1, 11, 21, 31, 41])
    assert names(fleet_of(), failed, [0, 30, 60, 90, 120]) == [""] * 5
    assert group_names(fleet_of(), failed, np.full(5, NO_TIME), [(1, NO_TIME, reach_of(0))]) == [""]


def test_a_crowd_that_shares_nothing_is_named_as_the_whole_fleet():
    assert (
        set(names(fleet_of(), range(500))) == set(names(fleet_of(), range(30))) == {"prod/*/*/cpu"}
    )
    assert set(names(["a", "b", "c", "d"], [0, 1, 2])) == {"*"}
    assert names(["a", "b", "c", "d"], [0, 1]) == ["", ""]


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("metrics", [["cpu"], list("abcde")])
@pytest.mark.parametrize("spread", [1, 12])
def test_unrelated_failures_are_seldom_named(count, metrics, spread):
    fleet, trials = fleet_of(hosts=500 // len(metrics), metrics=metrics), 400
    random = np.random.default_rng(count)
    streams = np.concatenate([random.choice(500, count, replace=False) for _ in range(trials)])
    minutes = np.repeat(60 * np.arange(trials), count) + random.integers(0, spread, len(streams))
    found = names(fleet, streams, minutes)
    assert (np.reshape(found, (trials, count)) != "").any(axis=1).mean() < 0.05
