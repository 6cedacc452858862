"""The numbers and figures of Caldentey and Xie, "Intertemporal Demand Allocation for Inventory Control in
Online Marketplaces", computed and simulated afresh.
"""
