"""What a long fit says when it starts. A likelihood's time is set, so nothing here is timed."""

import pytest
import textbook

import bayeskrig as bk
from bayeskrig._inference import duration, sampling
from bayeskrig._inference.target import Target
from bayeskrig._model.process import Process

X, Y = textbook.noisy_wave()
MODEL = bk.Kriging(bk.Matern(2.5))


@pytest.fixture
def each_takes(monkeypatch):
    def pretend(seconds):
        monkeypatch.setattr(duration, "_MOST_OVERHEAD", 10 * seconds)
        monkeypatch.setattr(duration, "_seconds_each", lambda _: seconds)

    return pretend


def test_the_stated_time_is_near_that_of_the_likelihoods_spent(each_takes, monkeypatch, capsys):
    spent = []

    def counting(method, cost):
        def counted(*arguments, **options):
            spent.append(cost)
            return method(*arguments, **options)

        return counted

    monkeypatch.setattr(Process, "__init__", counting(Process.__init__, 1))
    monkeypatch.setattr(Target, "objective", counting(Target.objective, duration.GRADIENT - 1))
    each_takes(1.0)
    MODEL.fit(X, Y, rng=0)
    said = capsys.readouterr().err
    assert said.startswith("This fit will take about ")
    assert "To be quicker, use plug_in()" in said
    assert 0.5 < 60 * int(said.split()[5]) / sum(spent) < 2


def test_a_short_fit_says_nothing(each_takes, capsys):
    each_takes(0.005)
    MODEL.fit(X, Y, rng=0)
    assert capsys.readouterr().err == ""


def test_progress_false_asks_for_silence(each_takes, capsys):
    each_takes(1.0)
    MODEL.fit(X, Y, rng=0, progress=False)
    assert capsys.readouterr().err == ""


def test_the_notice_is_no_warning_and_changes_no_draw(each_takes):
    quiet = MODEL.fit(X, Y, rng=0)
    each_takes(1.0)
    told = MODEL.fit(X, Y, rng=0)
    assert not told.warnings
    assert told.summary().equals(quiet.summary())


def test_an_estimate_says_so_too(each_takes, capsys):
    each_takes(20.0)
    MODEL.plug_in(X, Y)
    assert "hours. To be quicker, search from fewer than starts=8." in capsys.readouterr().err


def test_many_sites_are_pointed_to_the_other_solver(each_takes, monkeypatch, capsys):
    each_takes(1.0)
    monkeypatch.setattr(duration, "_MANY_SITES", 10)
    MODEL.plug_in(X, Y)
    assert 'Kriging(solver="vecchia")' in capsys.readouterr().err
    bk.Kriging(bk.Matern(2.5), solver="vecchia", neighbours=8).plug_in(X, Y)
    assert "fewer than neighbours=8" in capsys.readouterr().err


def test_a_long_fallback_is_announced_when_it_begins(each_takes, monkeypatch, capsys):
    each_takes(0.005)
    monkeypatch.setattr(sampling, "_patience", lambda *_: 0.01)
    MODEL.fit(X, Y, rng=0)
    assert "sampling it with Metropolis steps will take about" in capsys.readouterr().err
