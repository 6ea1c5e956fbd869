package pagelinks

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

func isAsset(ext string) bool {
	switch ext {
	case "css", "js", "mjs", "png", "jpg", "jpeg", "gif", "webp", "avif", "svg", "ico", "bmp", "woff", "woff2", "ttf", "otf", "eot":
		return true
	default:
		return false
	}
}

// NamesPage guesses from its path whether u is a page, for when its type is not known.
func NamesPage(u weburl.URL) bool {
	switch ext := extension(u.Path()); {
	case ext == "html" || ext == "htm":
		return true
	case isAsset(ext) || ext == "txt" || ext == "xbm" || ext == "map":
		return false
	default:
		return !isDownload(u.Path())
	}
}

// isDownload reports whether a path names a file, a feed, or a copy of a page in another format.
func isDownload(p string) bool {
	if wikiTitle(p) != "" {
		return false
	}
	if ext := extension(p); isAsset(ext) || isFileType(ext) {
		return true
	}
	path := segments(strings.ToLower(p))
	for i := range path {
		if namesFile(path[:i], path[i], path[i+1:]) {
			return true
		}
	}
	return false
}

func isFileType(ext string) bool {
	switch ext {
	case "pdf", "ps", "eps", "djvu", "epub", "mobi", "rtf", "doc", "docx", "xls", "xlsx", "ppt", "pptx", "odt", "ods", "odp",
		"csv", "tsv", "json", "xml", "rss", "atom", "rdf", "ics", "vcf", "bib", "ris", "sql", "parquet", "h5", "mat", "ipynb", "patch", "diff",
		"zip", "gz", "tgz", "bz2", "xz", "zst", "7z", "rar", "tar", "iso", "img", "bin", "ova", "torrent",
		"exe", "msi", "dmg", "pkg", "deb", "rpm", "apk", "jar", "whl", "appimage", "wasm",
		"mp3", "m4a", "aac", "wav", "flac", "ogg", "oga", "opus", "wma", "mid", "m3u", "m3u8", "mpd",
		"mp4", "m4v", "mov", "avi", "mkv", "webm", "wmv", "flv", "mpg", "mpeg", "ogv", "3gp", "swf", "tif", "tiff", "psd", "heic":
		return true
	default:
		return false
	}
}

// namesFile judges one segment by those around it, since /psychology/attachment and /trade/export are pages.
func namesFile(before []string, segment string, after []string) bool {
	name, script := cutExtension(segment)
	ofRecord := len(before) > 0 && isID(before[len(before)-1]) || len(after) > 0 && isID(after[0])
	if script {
		return servesFiles(name)
	}
	if format, ok := strings.CutPrefix(name, "export"); ok && (isFileType(strings.Trim(format, "-_")) || strings.HasSuffix(format, "excel")) {
		return true
	}
	switch name {
	case "pdf", "epdf", "download", "rss", "rss2", "rss-feed", "rssfeed", "ical", "bibtex":
		return name == segment
	case "feed", "feeds", "atom":
		return isFeed(before, name, after)
	case "attachment", "attachments":
		return len(after) > 0 && (ofRecord || len(after) == 1 && len(before) > 0)
	case "export", "exports", "print", "raw", "ics":
		return ofRecord || len(after) > 0 && isFileType(after[len(after)-1]) || len(before) > 0 && before[len(before)-1] == "-"
	default:
		return false
	}
}

func isFeed(before []string, name string, after []string) bool {
	if name == "feed" {
		return len(after) == 0 || after[0] == "atom" || after[0] == "rdf" || len(before) > 0 && extension(before[len(before)-1]) == "php"
	}
	ofSite := len(before) == 0 || len(before) == 1 && (before[0] == "blog" || before[0] == "news")
	return ofSite && len(after) == 0 || name == "feeds" && len(before) == 0
}

// servesFiles reports whether a script with that name serves files, feeds or printed copies.
func servesFiles(name string) bool {
	switch name {
	case "file", "dl", "feed", "atom", "ical", "ics", "print", "printthread", "printtopic", "printview", "printpage", "print_article":
		return true
	default:
		// A name with a dash is a headline, unless it is one of Koha's.
		return !strings.Contains(strings.TrimPrefix(name, "opac-"), "-") && slices.ContainsFunc(
			[]string{
				"download", "export", "attachment", "pluginfile", "draftfile", "getfile", "showfile", "syndication", "rss", "pdf",
			},
			func(word string) bool { return strings.Contains(name, word) })
	}
}

// describesFile reports whether a link's text ends in a note of a file's type or size, as in "Report (PDF, 12 MB)".
func describesFile(text string) bool {
	start := strings.LastIndexAny(text, "([")
	if start < 0 || !strings.HasSuffix(text, ")") && !strings.HasSuffix(text, "]") {
		return false
	}
	words := pieces(strings.ToLower(text[start:]))
	for i, word := range words {
		unit := strings.TrimLeft(word, "0123456789")
		sized := slices.Contains([]string{"kb", "mb", "gb", "kib", "mib", "ko", "mo"}, unit) && (unit != word || i > 0 && isNumber(words[i-1]))
		// Other types, such as json and zip, are also what a page may be about.
		if sized && len(words) <= 6 || len(words) <= 2 && slices.Contains([]string{"pdf", "docx", "xlsx", "pptx", "epub"}, word) {
			return true
		}
	}
	return false
}
