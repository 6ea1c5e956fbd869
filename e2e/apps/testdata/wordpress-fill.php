<?php
// Usage: wordpress-fill.php ARTICLES.json USER PASSWORD
const WP_INSTALLING = true;
$_SERVER['HTTP_HOST'] = 'wordpress.test';

// The installer would send mail, and probe the site for its kind of URL.
function wp_mail() {}
$wp_filter['pre_http_request'][10][] = ['function' => fn() => new WP_Error('offline'), 'accepted_args' => 0];

require '/usr/share/wordpress/wp-load.php';
require_once ABSPATH . 'wp-admin/includes/admin.php';
require_once ABSPATH . 'wp-admin/includes/upgrade.php';

$site = wp_install('Campus', 'admin', 'admin@wordpress.test', true, '', $argv[3]);
wp_set_current_user($site['user_id']);
wp_insert_user(['user_login' => $argv[2], 'user_pass' => $argv[3], 'user_email' => 'reader@wordpress.test', 'role' => 'author']);
update_option('permalink_structure', '/%year%/%monthnum%/%day%/%postname%/'); // the installer's own choice, where that probe succeeds
update_option('rewrite_rules', '');
update_option('show_avatars', false); // they come from another site

// The theme lists every page in its menu.
foreach (['About', 'Courses', 'Departments', 'Library', 'News', 'Visit'] as $title) {
	wp_insert_post(['post_type' => 'page', 'post_status' => 'publish', 'post_title' => $title, 'post_content' => $title]);
}

function picture_block(string $name): string {
	copy("@DIR@/pictures/$name", "@DIR@/$name");
	$id = media_handle_sideload(['name' => $name, 'tmp_name' => "@DIR@/$name"]);
	$path = parse_url(wp_get_attachment_url($id), PHP_URL_PATH);
	return "<!-- wp:image {\"id\":$id} --><figure class='wp-block-image'><img src=\"$path\" alt='' class=\"wp-image-$id\"/></figure><!-- /wp:image -->";
}

foreach (json_decode(file_get_contents($argv[1])) as $article) {
	$half = intdiv(count($article->Paragraphs), 2);
	$content = '';
	foreach ($article->Paragraphs as $i => $p) {
		if ($i % $half == 0) {
			$content .= picture_block($article->Pictures[$i / $half]);
		}
		$content .= sprintf('<p>%s <a href="/2024/01/15/%s/">%s</a> %s</p>', $p->Before, sanitize_title($p->Link), $p->Link, $p->After);
	}
	wp_insert_post(['post_status' => 'publish', 'post_date' => '2024-01-15 12:00:00', 'post_title' => $article->Title, 'post_content' => $content]);
}
