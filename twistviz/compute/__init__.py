"""One file for each quantity that a user asks for. The engines lie one level down."""
