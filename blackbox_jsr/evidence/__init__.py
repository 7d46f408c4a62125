"""The searches of the bounds for logs. They only propose, so a fault here loosens a bound."""
