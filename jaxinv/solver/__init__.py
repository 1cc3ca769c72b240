"""The best cycle time and shipment count for a batch of scenarios, and its derivatives."""
