<?php
const DB_HOST = 'localhost:@DIR@/db.sock';
const DB_PASSWORD = '';
const WP_CONTENT_DIR = '@DIR@/wordpress';

// WordPress must make no request of its own.
const WP_HTTP_BLOCK_EXTERNAL = true;
const DISABLE_WP_CRON = true;

// Each run has another port, and either scheme.
define('WP_SITEURL', (isset($_SERVER['HTTPS']) ? 'https://' : 'http://') . $_SERVER['HTTP_HOST']);
define('WP_HOME', WP_SITEURL);
