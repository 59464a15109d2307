"""Tagged pedestrians, who must be at a target at a deadline and choose where to start.

The model is that of Aurell and Djehiche, "Modeling tagged pedestrian motion: a mean-field type
game approach". With Y a tagged pedestrian, X an ordinary one, and B and W Brownian motions,

    dY = (u + noise·B) dt + Z dB,    Y(T) = target,
    dX = v dt + noise·dW,            X(0) = start.

Each group picks its own velocity, u or v, to lower its own expected cost; Z is whatever keeps Y
on course for the target without knowledge of the future.
"""
