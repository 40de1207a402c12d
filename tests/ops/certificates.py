"""Certificates for the HTTP port, from an authority made for one test."""

from datetime import UTC, datetime, timedelta

import trustme

HTTP_TLS = 'listen.http_tls = { certificate = "http.pem", key = "http.key" }'


def issue(folder, name="http", days=365, authority=None):
    """Writes NAME.pem, NAME.key and ca.pem. Returns the authority."""
    authority = authority or trustme.CA()
    leaf = authority.issue_cert("127.0.0.1", not_after=datetime.now(UTC) + timedelta(days=days))
    leaf.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
    leaf.private_key_pem.write_to_path(folder / f"{name}.key")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    return authority
