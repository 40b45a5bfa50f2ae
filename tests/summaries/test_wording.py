from coexposure.summaries.wording import EffectWords, number, ordinal, ratio_figures
from coexposure.tables.variable import Variable


def test_numbers_keep_three_digits_in_plain_notation():
    values = [0, 0.00012345, -2.3, 9.996, 12345.6, 1e-9]
    assert list(map(number, values)) == ["0", "0.000123", "−2.30", "10.0", "12,346", "1.00e−09"]


def test_percentiles_take_their_suffix():
    assert [ordinal(q) for q in (0.01, 0.11, 0.22, 0.025)] == ["1st", "11th", "22nd", "2.5th"]


def test_a_percent_change_names_the_shifted_outcome_that_it_is_of():
    phrase = EffectWords(Variable("y", "IQ", log=True, shift=1)).phrase(3.21, -0.01, 7.56)
    assert phrase == "a difference in (IQ + 1) of +3.2% (95% credible interval −0.01% to +7.6%)"


def test_a_ratio_is_written_as_one_only_if_it_is_one():
    assert ratio_figures(1.234, 0.851, 12.3) == ["1.23", "0.85", "12"]
    assert ratio_figures(1.0004, 0.9991, 1.0021) == ["1.0004", "0.9991", "1.0021"]
    assert ratio_figures(1.2, 1.002, 1.44) == ["1.20", "1.002", "1.44"]
    assert ratio_figures(1, 1, 1) == ["1.00"] * 3
