"""From a study file and its tables to a frozen `Study`. No feature is known here."""
