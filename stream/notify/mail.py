"""A notice as an e-mail."""

import email.policy
import email.utils
import smtplib
import ssl
from contextlib import closing, suppress
from email.header import Header
from email.message import EmailMessage

from ...data.errors import quoted
from ...data.settings import SmtpSettings
from .notification import Notification
from .notifier import DeliveryError

_TIMEOUT_S = 20
_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def as_mail(notification: Notification, sender: str, recipient: str) -> bytes:
    mail, domain = EmailMessage(email.policy.SMTP), sender.rpartition("@")[2]
    mail["From"], mail["To"], mail["Date"] = f"rampwatch <{sender}>", recipient, email.utils.formatdate(usegmt=True)
    mail["Message-ID"] = f"<{notification.id}@{domain}>"
    mail["References"] = f"<{notification.alert.id}@{domain}>"  # Puts an alert's mails in one thread.
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(
        f"{notification.headline}\n\n{notification.details}\n\n{notification.link}\n", cte="quoted-printable"
    )
    # EmailMessage would decode an id such as =?utf-8?q?=0A?= into a line break, so the subject is encoded whole.
    subject = Header(notification.headline, "utf-8", header_name="Subject").encode(linesep="\r\n")
    return f"Subject: {subject}\r\n".encode() + mail.as_bytes()


class Mailer:
    def __init__(self, settings: SmtpSettings, tls: ssl.SSLContext, password: str | None) -> None:
        self._settings, self._tls, self._password = settings, tls, password
        self._address = settings.host, settings.port or _PORTS[settings.security]

    def send(self, recipient: str, notification: Notification) -> None:
        settings = self._settings
        try:
            with closing(self._connect()) as server:
                if settings.security == "starttls":
                    server.starttls(context=self._tls)
                if settings.username:
                    server.login(settings.username, self._password or "")
                server.sendmail(settings.sender, [recipient], as_mail(notification, settings.sender, recipient))
                with suppress(OSError):
                    server.quit()
        except (OSError, UnicodeError) as error:
            where = "{}:{}".format(*self._address)
            raise DeliveryError(f"{where}: {_reason(error)}", isinstance(error, smtplib.SMTPDataError)) from None

    def _connect(self) -> smtplib.SMTP:
        if self._settings.security == "tls":
            return smtplib.SMTP_SSL(*self._address, timeout=_TIMEOUT_S, context=self._tls)
        return smtplib.SMTP(*self._address, timeout=_TIMEOUT_S)


def _reason(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return f"{error} Check smtp.security and smtp.port"
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return "it refuses the username or password"
    if isinstance(error, UnicodeError):
        return "the host, username and password must be ASCII"
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        error = smtplib.SMTPResponseException(*next(iter(error.recipients.values())))
    if isinstance(error, smtplib.SMTPResponseException):
        text = error.smtp_error
        return (
            f"it answers {error.smtp_code} {quoted(text.decode(errors='replace') if isinstance(text, bytes) else text)}"
        )
    return str(error) or type(error).__name__
