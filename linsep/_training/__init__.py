"""Linear, logistic and softmax models, trained in coded rounds.

Workers load `objective` and `descent`, so those two import only NumPy.
"""
