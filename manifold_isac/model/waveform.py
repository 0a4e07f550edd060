"""The modulations that can be simulated."""

QAM_ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
MODULATIONS = ("gaussian", *QAM_ORDERS)
