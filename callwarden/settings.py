"""Configure Django from environment variables, which `docs/reference/settings.md` lists."""

import os
import sys
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import dj_database_url
import django_stubs_ext
from django.conf import global_settings
from django.core.exceptions import ImproperlyConfigured

from callwarden.environment import (
    check_ca_file,
    env_choice,
    env_int,
    env_list,
    env_oidc,
    env_receiver,
    env_schemes,
    env_secret,
    env_url,
)
from callwarden.installation import Installation
from plumbing.encryption import derive_key
from plumbing.http.tls import CA_VARIABLE
from plumbing.redis_options import RedisOptions

# This lets annotations such as `ModelForm[Person]` be evaluated.
django_stubs_ext.monkeypatch()

_installation = Installation.from_environment()
_package = Path(__file__).parent
# A wheel has templates and static files inside this package; a checkout has them beside it.
_assets = _package if (_package / "templates").is_dir() else _package.parent

DEBUG = False
MASTER_KEY = _installation.master_key()
SECRET_KEY = derive_key(MASTER_KEY, "django").hex()
OLD_MASTER_KEYS = _installation.old_master_keys()
SECRET_KEY_FALLBACKS = [derive_key(key, "django").hex() for key in OLD_MASTER_KEYS]
AUDIT_KEY = env_secret("CALLWARDEN_AUDIT_KEY") or MASTER_KEY
AUDIT_OLD_KEYS = [key.lower() for key in env_list("CALLWARDEN_AUDIT_OLD_KEYS")]
AUDIT_FOLDER = partial(_installation.folder, "audit")
KEEP_DAYS = {
    "read": env_int("CALLWARDEN_KEEP_READS_DAYS", 90, low=0, high=36_500),
    "write": env_int("CALLWARDEN_KEEP_WRITES_DAYS", 730, low=0, high=36_500),
}
RECEIVERS = {
    name: receiver
    for name in ("siem", "otlp")
    if (receiver := env_receiver(f"CALLWARDEN_{name.upper()}"))
}
METRICS_TOKEN = env_secret("CALLWARDEN_METRICS_TOKEN")
# `callwarden demo` sets this, for its own processes.
IS_DEMO = "CALLWARDEN_IS_DEMO" in os.environ

PUBLIC_URL = env_url("CALLWARDEN_URL", private=True).rstrip("/")
ALLOWED_HOSTS = ["127.0.0.1", "localhost", "[::1]"]
if PUBLIC_URL:
    if any(urlsplit(PUBLIC_URL)[2:]):
        raise ImproperlyConfigured("CALLWARDEN_URL is a scheme, a host and a port, with no path.")
    ALLOWED_HOSTS.append(urlsplit(PUBLIC_URL).hostname or "")
    CSRF_TRUSTED_ORIGINS = [PUBLIC_URL]
# This gives the address for a link, even where CALLWARDEN_URL is not set.
SITE_URL = partial(_installation.likely_url)
# Only these may say, in X-Forwarded headers, who the client is and whether it used TLS.
TRUSTED_PROXIES = env_list("CALLWARDEN_TRUSTED_PROXIES")
SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = PUBLIC_URL.startswith("https://")
SECURE_HSTS_SECONDS = 180 * 86_400
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

check_ca_file()

OIDC = env_oidc()
PASSWORD_SIGN_IN = env_choice("CALLWARDEN_PASSWORD_SIGN_IN", "yes", "no") == "yes"
if not (OIDC or PASSWORD_SIGN_IN):
    raise ImproperlyConfigured("Without passwords or CALLWARDEN_OIDC_ISSUER, nobody can sign in.")

_smtp = urlsplit(os.environ.get("CALLWARDEN_SMTP_URL", ""))
if _smtp.geturl() and _smtp.scheme not in ("smtp", "smtp+starttls", "smtps"):
    raise ImproperlyConfigured("CALLWARDEN_SMTP_URL starts smtp://, smtp+starttls:// or smtps://.")
EMAIL_BACKEND = "plumbing.notifications.smtp.EmailBackend"
EMAIL_HOST, EMAIL_TIMEOUT = _smtp.hostname or "", 10
EMAIL_USE_TLS, EMAIL_USE_SSL = _smtp.scheme == "smtp+starttls", _smtp.scheme == "smtps"
EMAIL_PORT = _smtp.port or (465 if EMAIL_USE_SSL else 587 if EMAIL_USE_TLS else 25)
EMAIL_HOST_USER, EMAIL_HOST_PASSWORD = unquote(_smtp.username or ""), unquote(_smtp.password or "")
DEFAULT_FROM_EMAIL = os.environ.get("CALLWARDEN_MAIL_FROM", "callwarden@localhost")

# The variable has its name from when each call took a process.
WORKER_CALLS = env_int("CALLWARDEN_WORKER_PROCESSES", 1600, high=10_000)
PYTHON_PROCESSES = min(WORKER_CALLS, env_int("CALLWARDEN_PYTHON_PROCESSES", 4))
DRAIN_S = env_int("CALLWARDEN_DRAIN_S", 86_400, low=0, high=86_400)
ALIVE_FILE = os.environ.get("CALLWARDEN_ALIVE_FILE", "")
WEB_THREADS = env_int("CALLWARDEN_WEB_THREADS", 8)
# The default is under the 5 s after which some MCP clients give up.
MCP_WAIT_S = env_int("CALLWARDEN_MCP_WAIT_S", 3, low=0, high=50)
# A worker's MCP sessions: how many stdio processes it keeps, and for how long one may be idle.
MCP_PROCESSES = env_int("CALLWARDEN_MCP_PROCESSES", 20)
MCP_IDLE_S = env_int("CALLWARDEN_MCP_IDLE_S", 1800, high=86_400)
# An import's preview has a tick box for each tool.
DATA_UPLOAD_MAX_NUMBER_FIELDS = 10_000
DATA_UPLOAD_MAX_MEMORY_SIZE = 4 * 1024 * 1024

try:
    _database = dj_database_url.parse(_installation.database_url)
except ValueError:
    _database = {}
if _database.get("ENGINE") != "django.db.backends.postgresql":
    raise ImproperlyConfigured("DATABASE_URL must be a postgresql:// URL.")
_database["ENGINE"] = "plumbing.db.backend"
_database["OPTIONS"] = {
    "connect_timeout": 3,
    # Even a statement that may take an hour then notices a server whose machine has gone.
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    **_database.get("OPTIONS", {}),
}
DATABASES = {"default": _database}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

try:
    REDIS = RedisOptions.from_url(
        _installation.redis_url, ca_file=os.environ.get(CA_VARIABLE, "").strip()
    )
except ValueError as error:
    raise ImproperlyConfigured(f"REDIS_URL {error}.") from None
CHANNEL_LAYERS = {
    "default": {
        # Unlike the default layer, this one stores nothing that a flush could lose, and does
        # not time out when idle.
        "BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer",
        "CONFIG": {"hosts": [REDIS.for_async_pool], "prefix": "callwarden"},
    }
}

INSTALLED_APPS = [
    "unfold",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "oauth2_provider",
    "plumbing.notifications",
    "audit",
    "registry",
    "orchestrator",
    "approvals",
    "governance",
]
# These apply to the console alone. The API is served without middleware: see `callwarden.asgi`.
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "plumbing.web.middleware.content_security_policy",
    "plumbing.web.middleware.bounded_uploads",
    "plumbing.web.middleware.DatabaseOutages",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "plumbing.web.htmx.leave_page_without_access",
]
ROOT_URLCONF = "callwarden.urls"
CSRF_FAILURE_VIEW = "callwarden.console.stale_form"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_assets / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["plumbing.web.template_filters"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]
STATIC_URL = "/static/"
STATICFILES_DIRS = [_assets / "static"]
# Files are served from where they are installed, so there is no collectstatic step.
WHITENOISE_USE_FINDERS = True

AUTH_USER_MODEL = "registry.Person"
AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 10},
    },
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
LOGIN_URL = "admin:login"
LOGIN_REDIRECT_URL = "home"
SESSION_COOKIE_NAME = "callwarden_session"
SESSION_COOKIE_AGE = 12 * 3600
PASSWORD_HASHERS = [*global_settings.PASSWORD_HASHERS, "registry.hosts.secrets.ClientSecretHasher"]

# A sign-on provider does not tell us who has left, so a sign-in from a host must end by itself.
HOST_SIGN_IN_DAYS = env_int("CALLWARDEN_HOST_SIGN_IN_DAYS", 30, high=365)
REFRESH_GRACE_S = env_int("CALLWARDEN_REFRESH_GRACE_S", 0, low=0, high=60)
PRIVATE_HOST_METADATA = env_choice("CALLWARDEN_PRIVATE_HOST_METADATA", "no", "yes") == "yes"
OAUTH2_PROVIDER = {
    "OIDC_ISS_ENDPOINT": PUBLIC_URL,
    "OAUTH2_BACKEND_CLASS": "registry.hosts.backend.Backend",
    "OAUTH2_VALIDATOR_CLASS": "registry.hosts.validator.Validator",
    "SCOPES": {"tools": "Call tools in your name"},
    "ACCESS_TOKEN_EXPIRE_SECONDS": 3600,
    "REFRESH_TOKEN_EXPIRE_SECONDS": HOST_SIGN_IN_DAYS * 86_400,
    "REFRESH_TOKEN_REUSE_PROTECTION": True,
    "ACCESS_TOKEN_GENERATOR": "registry.hosts.secrets.access_token",
    "REFRESH_TOKEN_GENERATOR": "registry.hosts.secrets.refresh_token",
    "CLIENT_SECRET_HASHER": "client_secret",
    "ALLOWED_REDIRECT_URI_SCHEMES": ["https", "http", *env_schemes("CALLWARDEN_HOST_SCHEMES")],
    "ALLOW_LOCALHOST_LOOPBACK": True,
    "DCR_ENABLED": True,
    "DCR_REGISTRATION_PERMISSION_CLASSES": ["oauth2_provider.dcr.AllowAllDCRPermission"],
    "CIMD_ENABLED": True,
    "CIMD_METADATA_FETCHER": "registry.hosts.metadata_documents.Fetcher",
    "CIMD_REGISTRATION_PERMISSION_CLASSES": ["registry.hosts.metadata_documents.MayFetch"],
    # Each fetch takes one of the console's threads.
    "CIMD_MAX_CONCURRENT_FETCHES": max(1, WEB_THREADS // 2),
    "OAUTH2_RESPONSE_TYPES_SUPPORTED": ["code"],
    "OAUTH2_GRANT_TYPES_SUPPORTED": ["authorization_code", "refresh_token"],
    "OAUTH2_TOKEN_ENDPOINT_AUTH_METHODS_SUPPORTED": [
        "none",
        "client_secret_basic",
        "client_secret_post",
    ],
    "OAUTH2_PROTECTED_RESOURCE_NAME": "Callwarden",
    "COMPLIANT_BCP_RFC9700_ACCESS_TOKEN_TRANSPORT": True,
    "COMPLIANT_BCP_RFC9700_AUTHZ_RESPONSE_ISS": True,
    "COMPLIANT_BCP_RFC9700_IMPLICIT_GRANT": True,
    "COMPLIANT_BCP_RFC9700_PASSWORD_GRANT": True,
    "COMPLIANT_BCP_RFC9700_PKCE_METHOD": True,
    "COMPLIANT_BCP_RFC9700_TOKEN_STORAGE": True,
}
# This warns of http:// redirects, which `registry.hosts.redirects` allows only on the loopback.
SILENCED_SYSTEM_CHECKS = ["oauth2_provider.W008"]

TIME_ZONE = "UTC"
USE_I18N = False

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["registry.accounts.authentication.BearerKey"],
    "DEFAULT_PERMISSION_CLASSES": ["plumbing.web.rest.HasPermission"],
    "DEFAULT_PARSER_CLASSES": ["plumbing.web.rest.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["plumbing.web.rest.JSONRenderer"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "plumbing.web.rest.AlwaysJSON",
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "plumbing.errors.exception_handler",
    "UNAUTHENTICATED_USER": None,
}

SPECTACULAR_SETTINGS = {
    "TITLE": "Callwarden",
    "DESCRIPTION": "Every tool call of an AI agent passes this gate.",
    "VERSION": "1",
    "OAS_VERSION": "3.1.0",
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_URLCONF": "callwarden.api_urls",
    "SERVE_AUTHENTICATION": [],
    "POSTPROCESSING_HOOKS": ["callwarden.openapi.add_problems"],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": f"{STATIC_URL}callwarden/icon.svg",
}

UNFOLD = {
    "SITE_TITLE": "Callwarden",
    "SITE_HEADER": "Callwarden",
    "SITE_SYMBOL": "shield",
    "SITE_URL": None,
    "LOGIN": {"form": "registry.accounts.sign_in.LoginForm"},
    "SITE_FAVICONS": [{"rel": "icon", "href": f"{STATIC_URL}callwarden/icon.svg"}],
    "STYLES": [f"{STATIC_URL}callwarden/console.css", f"{STATIC_URL}callwarden/charts.css"],
    "SCRIPTS": [f"{STATIC_URL}callwarden/times.js"],
    "SIDEBAR": {"navigation": "callwarden.menu.navigation"},
    "ACCOUNT": {"navigation": "callwarden.menu.account_links"},
    "GLOBAL_CALLBACK": "callwarden.console.shell_context",
    "COLORS": {
        "primary": {
            "50": "#f0f9fa",
            "100": "#d9f0f2",
            "200": "#b3e0e6",
            "300": "#7fc9d4",
            "400": "#4db1c2",
            "500": "#2a9db2",
            "600": "#0e7488",
            "700": "#0f5f70",
            "800": "#124e5c",
            "900": "#13414d",
            "950": "#082a33",
        }
    },
}

_log_formats = ("text", "json") if sys.stderr and sys.stderr.isatty() else ("json", "text")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "text": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"},
        "json": {"()": "plumbing.log_format.JSONFormatter"},
    },
    "filters": {
        "mcp": {"()": "plumbing.log_format.WithoutMcpTracebacks"},
        "repeats": {"()": "plumbing.log_format.WithoutRepeats"},
    },
    "handlers": {
        "stderr": {
            "class": "plumbing.log_output.UnblockedHandler",
            "filters": ["mcp"],
            "formatter": env_choice("CALLWARDEN_LOG_FORMAT", *_log_formats),
        }
    },
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "django": {"level": "ERROR", "handlers": []},
        # These repeat, for each connection or statement, an error that we log once.
        "psycopg": {"level": "ERROR"},
        # This says why a host's metadata document was not accepted.
        "oauth2_provider.cimd": {"level": "INFO"},
        "mcp.client.sse": {"level": "CRITICAL"},
        "celery.worker.consumer.consumer": {"filters": ["repeats"]},
        "orchestrator.lifecycle.stuck_tasks": {"filters": ["repeats"]},
        "plumbing.chores": {"filters": ["repeats"]},
        "plumbing.jobs": {"filters": ["repeats"]},
        "audit": {"level": env_choice("CALLWARDEN_LOG_LEVEL", "warning", "info").upper()},
    },
}
