<?php
// These two applications take their settings from the benchmark's folder, and leave /etc alone.
define('DOKU_CONF', '@DIR@/dokuwiki/');
define('MW_CONFIG_FILE', '@DIR@/mediawiki/settings.php');
