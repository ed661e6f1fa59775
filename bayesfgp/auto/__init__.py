"""From runs and options to a plan. Every rule of thumb about which model to fit is here."""
