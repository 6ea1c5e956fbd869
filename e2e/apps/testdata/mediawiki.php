<?php
require '@DIR@/mediawiki/LocalSettings.php';

// Each run has another port, and either scheme.
$wgServer = (isset($_SERVER['HTTPS']) ? 'https://' : 'http://') . ($_SERVER['HTTP_HOST'] ?? 'mediawiki.test');
$wgUploadDirectory = '@DIR@/mediawiki/images';
$wgCacheDirectory = '@DIR@/mediawiki/cache';
$wgEnableUploads = true;
$wgUseImageMagick = false;
$wgPingback = false;
$wgShowExceptionDetails = true;

// What the web installer chooses under Debian's Apache.
$wgArticlePath = '/index.php/$1';
$wgMainCacheType = CACHE_ACCEL;
$wgSessionCacheType = CACHE_DB;
