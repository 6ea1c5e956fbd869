"""Usage: hyperkitty_fill.py USER PASSWORD. It makes a thread of each article, with one reply."""
import json
import os
import sys
from email.message import EmailMessage

import django
from django.core.management import call_command

os.environ['DJANGO_SETTINGS_MODULE'] = 'hyperkitty_settings'
django.setup()
call_command('migrate', verbosity=0)
call_command('collectstatic', interactive=False, verbosity=0)

from django.contrib.auth.models import User
from hyperkitty.lib.incoming import add_to_list

User.objects.create_user(sys.argv[1], 'reader@hyperkitty.test', sys.argv[2])
User.objects.create_superuser('admin', 'admin@hyperkitty.test', sys.argv[2])
with open('@DIR@/articles.json') as file:
    articles = json.load(file)
for n, article in enumerate(articles):
    first = article['Title'].replace(' ', '.') + '@hyperkitty.test'
    for part in range(2):
        message = EmailMessage()
        message['From'] = f'Writer {(n + part) % 5} <writer{(n + part) % 5}@hyperkitty.test>'
        message['Date'] = f'{1 + n // 2} Jan 2024 {n % 2 * 12 + part:02}:00:00 +0000'
        message['Subject'] = 'Re: ' * part + article['Title']
        message['Message-ID'] = f"<{'re.' * part}{first}>"
        if part:
            message['In-Reply-To'] = f'<{first}>'
        message.set_content('\n\n'.join(' '.join(p.values()) for p in article['Paragraphs'][part::2]))
        add_to_list('campus@hyperkitty.test', message)
