"""Problems that are stated as one period's Pyomo model.

Inside this folder every problem is one of costs: `Model.flip` turns rewards into costs and back.
"""
