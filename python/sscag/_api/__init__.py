"""The public interface, which checks arguments and joins the layers below into a pipeline."""
