"""The public interface: it checks arguments, and joins the parts below."""
