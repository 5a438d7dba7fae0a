"""How prices form: what a pricing rule must answer, and the rules that follow the price curve."""
