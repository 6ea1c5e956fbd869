"""The settings of a HyperKitty that has no Mailman core."""
SECRET_KEY = 'only-for-this-benchmark'
ALLOWED_HOSTS = ['hyperkitty.test']
SECURE_PROXY_SSL_HEADER = ('HTTP_X_FORWARDED_PROTO', 'https')
SITE_ID = 1
USE_TZ = True
ROOT_URLCONF = 'hyperkitty_urls'
DATABASES = {'default': {'ENGINE': 'django.db.backends.sqlite3', 'NAME': '@DIR@/hyperkitty/db', 'OPTIONS': {'timeout': 20}}}
DEFAULT_AUTO_FIELD = 'django.db.models.AutoField'

INSTALLED_APPS = (
    'hyperkitty django_mailman3 rest_framework django_gravatar compressor haystack django_extensions django_q '
    'allauth allauth.account allauth.socialaccount'
).split() + ['django.contrib.' + name for name in 'admin auth contenttypes sessions sites messages staticfiles humanize'.split()]
MIDDLEWARE = ['django.' + name for name in (
    'contrib.sessions.middleware.SessionMiddleware', 'middleware.common.CommonMiddleware', 'middleware.csrf.CsrfViewMiddleware',
    'middleware.locale.LocaleMiddleware', 'contrib.auth.middleware.AuthenticationMiddleware', 'contrib.messages.middleware.MessageMiddleware',
)]
TEMPLATES = [{'BACKEND': 'django.template.backends.django.DjangoTemplates', 'APP_DIRS': True, 'OPTIONS': {'context_processors': [
    'django.template.context_processors.' + name for name in ('i18n', 'static', 'tz', 'request')
] + [
    'django.contrib.auth.context_processors.auth', 'django.contrib.messages.context_processors.messages',
    'django_mailman3.context_processors.common', 'hyperkitty.context_processors.common',
]}}]

STATIC_URL, STATIC_ROOT = '/static/', '@DIR@/hyperkitty/static'
STATICFILES_FINDERS = ['django.contrib.staticfiles.finders.AppDirectoriesFinder', 'compressor.finders.CompressorFinder']
COMPRESS_ENABLED = False
LOGIN_URL, LOGOUT_URL, LOGIN_REDIRECT_URL = 'account_login', 'account_logout', 'hk_root'
ACCOUNT_EMAIL_VERIFICATION = 'none'
HAYSTACK_CONNECTIONS = {'default': {'ENGINE': 'haystack.backends.simple_backend.SimpleEngine'}}
Q_CLUSTER = {'orm': 'default', 'sync': True, 'timeout': 30, 'retry': 60}
HYPERKITTY_ENABLE_GRAVATAR = False  # They come from another site.

# No library has this scheme, so each call to Mailman fails at once, without a connection.
MAILMAN_REST_API_URL = 'none://mailman'
MAILMAN_REST_API_USER = MAILMAN_REST_API_PASS = MAILMAN_ARCHIVER_KEY = 'none'
MAILMAN_ARCHIVER_FROM = ()
