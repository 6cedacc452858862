"""What the words on a page mean, and what its routers do."""

import re
import textwrap

TERMS = {
    "payoff": "What the platform earns per period: its commission and its income from FBP, less any fines.",
    "counted payoff": "What ranks a router where sellers adapt: the lower of its payoff as played and its "
    "answered payoff.",
    "answered payoff": "The payoff against the best response. Sellers' gain is their extra profit then.",
    "best response": "Sellers who were trained against this router, to stock and choose FBM or FBP at the "
    "least cost to themselves.",
    "ceiling": "An upper bound on the payoff of any neutral router in this market. It may be out of reach.",
    "gain share": "The part of the way from the even split's payoff (0) to the ceiling (1, or 100 %).",
    "baseline": "A built-in router that follows a fixed rule. Some have parameters, tuned for each market.",
    "welfare": "The platform's payoff and all sellers' profit together.",
    "σ": "How hard a seller's orders are to forecast: the root mean squared error of a forecast one period "
    "ahead, made from that seller's own past. A larger σ calls for more safety stock.",
    "σ_LB": "The lower bound on sellers' mean σ: the forecast error of total demand, over their number. No "
    "routing gets under it without knowing future demand.",
    "V(σ)": "The payoff in theory, if sellers all have that σ and stock by the normal rule. It peaks at "
    "σ*, and drops wherever a seller leaves FBP.",
    "audit": "A statistical test of whether all sellers get a fair share of the orders, and the same σ. Its "
    "verdict is neutral, inconclusive or violation.",
    "gap": "How far a seller's share or σ is from the fair one, in percent of that.",
    "tolerance": "The largest gap that the audit allows.",
    "neutral": "The audit's verdict when every gap is shown to be within the tolerance.",
    "inconclusive": "The audit's verdict when the orders are too few to tell either way.",
    "violation": "The audit's verdict when some gap is beyond the tolerance, by more than chance explains.",
    "fined": "The platform pays a fine when an audit during an episode finds a violation.",
    "FBM": "Fulfillment by merchant: the seller keeps its own stock and ships its own orders.",
    "FBP": "Fulfillment by platform: the seller's stock is in the platform's warehouse, and it pays the "
    "platform for storage and shipping.",
    "base stock": "The level up to which a seller restocks in each period.",
    "regret": "What the other mode, FBM or FBP, would have saved an adaptive seller, as a multiple of what "
    "chance and the cost of moving explain. Past 1, the seller changes its mode.",
    "normal-rule seller": "One who estimates its own σ, and stocks its forecast plus a multiple of σ.",
    "informed seller": "One who is told the routing policy, and so knows its σ.",
    "adaptive seller": "One who learns from its real costs how much to stock, and whether to use FBM or FBP.",
}  # fmt: skip


def terms_in(text: str) -> dict[str, str]:
    """The terms that `text` uses, and those that their meanings use, each with its meaning."""
    used = {term: meaning for term, meaning in TERMS.items() if re.search(rf"(?i)\b{re.escape(term)}", text)}
    unread = [meaning for meaning in used.values() if meaning not in text]
    return terms_in(" ".join([text, *unread])) if unread else used


def describe(router: object) -> str:
    """What a router does, in a line: the first paragraph of its class's own docstring."""
    kind = type(router)
    docstring = kind.__doc__ or f"A router of the class {kind.__name__}, which has no docstring."
    return textwrap.shorten(re.split(r"\n\s*\n", docstring.strip())[0], 300, placeholder=" …")
