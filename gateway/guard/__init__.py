"""The rule applied over time: RFQs, holds and verdicts."""
