from coexposure.summaries.wording import Effects, number, ordinal
from coexposure.tables.variable import Variable


def test_numbers_keep_three_digits_in_plain_notation():
    values = [0, 0.00012345, -2.3, 9.996, 12345.6, 1e-9]
    assert list(map(number, values)) == ["0", "0.000123", "−2.30", "10.0", "12,346", "1.00e−09"]


def test_percentiles_take_their_suffix():
    assert [ordinal(q) for q in (0.01, 0.11, 0.22, 0.025)] == ["1st", "11th", "22nd", "2.5th"]


def test_a_percent_change_names_the_shifted_outcome_that_it_is_of():
    phrase = Effects(Variable("y", "IQ", log=True, shift=1)).phrase(3.21, -0.01, 7.56)
    assert phrase == "a difference in (IQ + 1) of +3.2% (95% credible interval −0.0% to +7.6%)"
