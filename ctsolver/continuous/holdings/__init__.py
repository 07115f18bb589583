"""The shadow scheme where one stock is the only asset and incomes are risky. The state is the agents' holdings."""
