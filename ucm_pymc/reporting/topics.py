"""What the report of a model is about, where that is not a gap."""

from typing import NamedTuple

from ucm_pymc.statespace.layout import Layout


class Topic(NamedTuple):
    """A component with a meaning of its own, and how to speak of it."""

    component: str
    label: str
    #: The components and series by which the model is known.
    marks: tuple[str, ...]
    about: str
    #: The series that it is the trend of; "" for the only one, and None for none.
    beside: str | None = None
    #: Further components to state, with their labels.
    others: tuple[tuple[str, str], ...] = ()
    #: It is a logarithm, so that its growth is what matters.
    is_level: bool = False


_TOPICS = (
    Topic(
        "trend",
        "trend inflation",
        ("trend_volatility", "noise_volatility"),
        "Trend inflation is the rate that the model expects in the long run. It follows the data "
        "closely when its own shocks are large against the noise.",
        beside="",
        others=(
            ("trend_volatility", "the standard deviation of the trend's shocks"),
            ("noise_volatility", "the standard deviation of the noise"),
        ),
    ),
    Topic(
        "rstar",
        "the natural rate of interest",
        ("trend_growth", "potential", "gap", "inflation"),
        "The natural rate, r-star, is the real interest rate at which output stays at potential. "
        "It is inferred from the weak response of output to interest rates, so its band is wide "
        "and depends on the priors.",
        others=(("trend_growth", "trend growth a year"), ("gap", "the output gap")),
    ),
    Topic(
        "nawru",
        "the NAWRU",
        ("unemployment", "unemployment_gap"),
        "The NAWRU is the rate of unemployment at which wage inflation is steady.",
        beside="unemployment",
        others=(("unemployment_gap", "the unemployment gap"),),
    ),
    Topic(
        "trend",
        "trend TFP",
        ("tfp", "capacity", "trend_slope", "cycle"),
        "Trend total factor productivity is 100 times its logarithm, less the cycle that it shares "
        "with capacity utilisation.",
        beside="tfp",
        others=(("cycle", "the cycle in TFP"),),
        is_level=True,
    ),
)


def topic_of(layout: Layout) -> Topic | None:
    """Recognise a model by its components and series, so that a changed copy is known too."""
    names = {*layout.components, *layout.series}
    for topic in _TOPICS:
        is_marked = names.issuperset(topic.marks)
        own = layout.components.get(topic.component)
        if is_marked and own is not None and own.n_rows == 1:
            return topic
    return None


def is_output_gap(layout: Layout) -> bool:
    """Say whether a model splits GDP as `zoo.output_gap` does."""
    has_parts = {"potential", "gap", "potential_growth"} <= {*layout.components}
    return has_parts and "gdp" in layout.series and topic_of(layout) is None


def capital(text: str) -> str:
    """Begin a label with a capital and leave its other letters alone."""
    return text[:1].upper() + text[1:]
