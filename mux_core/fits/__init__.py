"""A delay or a lifetime from each histogram of arrival times. Time is counted in bins here."""
