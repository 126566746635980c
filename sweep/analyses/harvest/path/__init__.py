"""The optimal controls over a finite horizon."""
