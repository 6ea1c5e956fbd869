<?php
$conf['savedir'] = '@DIR@/dokuwiki/data';

// DokuWiki must make no request of its own.
$conf['updatecheck'] = 0;
$conf['dnslookups'] = 0;
