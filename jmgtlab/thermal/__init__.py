"""Heating by a result's heat source: Pennes's equation, the thermal dose and the lesion."""
