# Usage: redmine.rb USER PASSWORD. It fills a new Redmine with the articles, and then serves it on a Unix socket.
require 'json'
require 'puma'
require 'puma/configuration'
require 'puma/events'
require 'puma/server'
require 'nio'
require 'puma/reactor'

ENV.update('RAILS_ENV' => 'production', 'REDMINE_INSTANCE' => 'default', 'DATABASE_URL' => 'sqlite3:@DIR@/redmine/db?timeout=20000')
Dir.chdir '/usr/share/redmine'
require '/usr/share/redmine/config/environment'

name, password = ARGV
ActionMailer::Base.perform_deliveries = false
Attachment.storage_path = '@DIR@/redmine/files'
Setting.notified_events = []
Redmine::DefaultData::Loader.load('en') if Redmine::DefaultData::Loader.no_data?
User.find_by_login('admin').update!(password: password, must_change_passwd: false)
reader = User.current = User.create!(login: name, password: password, firstname: name, lastname: name, mail: 'reader@redmine.test')
project = Project.create!(name: 'Campus', identifier: 'campus')
Member.create!(project: project, user: reader, roles: [Role.givable.first])

# Each article is a wiki page, and has an issue about it. Every fourth link leads to an issue.
articles = JSON.parse(File.read('@DIR@/articles.json'))
numbers = articles.each_with_index.to_h { |article, i| [article['Title'], i + 1] }
articles.each do |article|
  text = article['Paragraphs'].each_with_index.map do |p, i|
    "#{p['Before']} #{i % 4 == 3 ? "##{numbers[p['Link']]}" : "[[#{p['Link']}]]"} #{p['After']}"
  end
  Issue.create!(project: project, tracker: project.trackers.first, author: reader, subject: "Sources for #{article['Title']}",
                description: text.first(6).join("\n\n"))
  article['Pictures'].each_with_index { |picture, i| text.insert(i * text.size / 2, "!#{picture}!") }
  page = WikiPage.new(wiki: project.reload.wiki, title: article['Title'])
  page.save_with_content(WikiContent.new(author: reader, text: text.join("\n\n")))
  article['Pictures'].each do |picture|
    Attachment.create!(container: page, author: reader, file: File.binread("@DIR@/pictures/#{picture}"), filename: picture,
                       content_type: 'image/jpeg')
  end
end

server = Puma::Server.new(Rails.application, Puma::Events.stdio, { min_threads: 1, max_threads: 4 })
server.add_unix_listener('@DIR@/redmine.sock')
server.run.join
